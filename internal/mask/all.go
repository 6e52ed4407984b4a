package mask

import (
	"encoding/json"
	"reflect"
	"slices"
	"sync"
)

// All hides the secrets in every string and all raw JSON that a value holds in its exported fields, so a
// field that is added later needs no thought. It copies only what it changes, and leaves other bytes alone.
func All[T any](value T) T {
	if masked, changed := hideIn(reflect.ValueOf(&value).Elem()); changed {
		return masked.Interface().(T)
	}
	return value
}

var (
	rawJSON    = reflect.TypeFor[json.RawMessage]()
	stringList = reflect.TypeFor[[]string]()
)

// hideIn returns a masked copy, if there is anything to mask.
func hideIn(v reflect.Value) (masked reflect.Value, changed bool) {
	// edit makes the copy, at the first change.
	edit := func() reflect.Value {
		if !changed {
			masked, changed = shallowCopy(v), true
		}
		return masked
	}
	switch v.Kind() {
	case reflect.String:
		if text := hideInString(v.String(), 0); text != v.String() {
			edit().SetString(text)
		}
	case reflect.Pointer:
		if inner, found := hideIn(v.Elem()); found {
			edit().Set(inner.Addr())
		}
	case reflect.Interface:
		if inner, found := hideIn(v.Elem()); found {
			edit().Set(inner)
		}
	case reflect.Struct:
		for _, i := range textFields(v.Type()) {
			if field, found := hideIn(v.Field(i)); found {
				edit().Field(i).Set(field)
			}
		}
	case reflect.Map:
		for entry := v.MapRange(); entry.Next(); {
			if value, found := hideIn(entry.Value()); found {
				edit().SetMapIndex(entry.Key(), value)
			}
		}
	case reflect.Slice, reflect.Array:
		if v.Type() == rawJSON {
			if data, found := hideInJSON(v.Bytes(), 0); found {
				return reflect.ValueOf(new(json.RawMessage(data))).Elem(), true
			}
		} else if v.Len() > 0 && mayHoldText(v.Type().Elem()) {
			for i := range v.Len() {
				if i > 0 && v.Type() == stringList && isFlagsValue(v.Index(i-1).String(), v.Index(i).String()) {
					edit().Index(i).SetString(Hidden)
				} else if item, found := hideIn(v.Index(i)); found {
					edit().Index(i).Set(item)
				}
			}
		}
	}
	return masked, changed
}

func shallowCopy(v reflect.Value) reflect.Value {
	copied := reflect.New(v.Type()).Elem()
	switch v.Kind() {
	case reflect.Slice:
		copied.Set(reflect.AppendSlice(copied, v))
	case reflect.Map:
		copied.Set(reflect.MakeMapWithSize(v.Type(), v.Len()))
		for entry := v.MapRange(); entry.Next(); {
			copied.SetMapIndex(entry.Key(), entry.Value())
		}
	default:
		copied.Set(v)
	}
	return copied
}

// fieldsByType holds what textFields has found.
var fieldsByType sync.Map

func textFields(t reflect.Type) []int {
	if known, found := fieldsByType.Load(t); found {
		return known.([]int)
	}
	var fields []int
	for field := range t.Fields() {
		if field.IsExported() && mayHoldText(field.Type) {
			fields = append(fields, field.Index[0])
		}
	}
	fieldsByType.Store(t, fields)
	return fields
}

func mayHoldText(t reflect.Type) bool {
	if t.Kind() == reflect.Struct {
		return len(textFields(t)) > 0
	}
	return slices.Contains([]reflect.Kind{reflect.String, reflect.Pointer, reflect.Interface, reflect.Map, reflect.Slice, reflect.Array}, t.Kind())
}
