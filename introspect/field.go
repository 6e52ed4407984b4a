package introspect

import (
	"fmt"
	"reflect"
)

// field ties a key to its place in a view. Each view lists its fields once, and that list
// drives encoding, decoding and the choice of leftover attrs, so the three cannot drift apart.
type field struct {
	name     string
	place    any // a pointer to the key's type
	required bool
}

func required[T any](key Key[T], place *T) field { return field{key.name, place, true} }

// optional is absent from the attrs when it is zero.
func optional[T any](key Key[T], place *T) field { return field{key.name, place, false} }

func (f field) write(attrs Attrs) {
	value := reflect.ValueOf(f.place).Elem()
	empty := value.IsZero() || value.Kind() == reflect.Slice && value.Len() == 0
	if f.required || !empty {
		attrs.set(f.name, f.place)
	}
}

func (f field) read(attrs Attrs) error {
	found, err := attrs.read(f.name, f.place)
	if err == nil && !found && f.required {
		return fmt.Errorf("the attr %s is missing", f.name)
	}
	return err
}

func writeFields(fields []field) Attrs {
	attrs := Attrs{} // most fields are mostly absent
	for _, f := range fields {
		f.write(attrs)
	}
	return attrs
}

func writeNode(kind Kind, fields []field) Attrs {
	attrs := writeFields(fields)
	keyNodeType.Set(attrs, kind)
	return attrs
}

func readFields(attrs Attrs, fields []field) error {
	for _, f := range fields {
		if err := f.read(attrs); err != nil {
			return err
		}
	}
	return nil
}
