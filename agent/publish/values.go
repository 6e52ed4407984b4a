package publish

import (
	"encoding/json"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/meshadmin/meshadmin/agent/internal/actors/board"
)

// cut returns at most limit bytes of valid UTF-8.
func cut(s string, limit int) string {
	if len(s) > limit {
		const ellipsis = "…"
		end := limit - len(ellipsis)
		for end > limit-len(ellipsis)-utf8.UTFMax && !utf8.RuneStart(s[end]) {
			end--
		}
		s = s[:end] + ellipsis
	}
	return strings.ToValidUTF8(s, "?")
}

// text is cut without NUL, which separates the texts of a record.
func text(s string, limit int) string {
	return strings.ReplaceAll(cut(s, limit), "\x00", "?")
}

// encode returns an attr's value, or nothing for nil, and whether it is whole. Unlike
// json.Marshal it does bounded work and calls none of the value's methods, which might block.
func encode(value any) (data string, whole bool) {
	v := reflect.ValueOf(value)
	switch v.Kind() {
	case reflect.Invalid:
		return "", true
	case reflect.String:
		return string(board.TextValue) + cut(v.String(), board.MaxValue), v.Len() <= board.MaxValue
	}
	out, fits := appendJSON(append(make([]byte, 0, 64), board.JSONValue), v, board.MaxDepth)
	if !fits || len(out) > 1+board.MaxValue {
		return string(board.TextValue) + cut("<"+v.Type().String()+": too large>", board.MaxValue), false
	}
	return string(out), true
}

func appendJSON(out []byte, v reflect.Value, depth int) (_ []byte, fits bool) {
	if len(out) > board.MaxValue {
		return out, false
	}
	if v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if v.Kind() == reflect.Pointer {
		v = v.Elem()
	}
	switch kind := v.Kind(); {
	case kind == reflect.Invalid:
		return append(out, "null"...), true
	case kind == reflect.Bool:
		return strconv.AppendBool(out, v.Bool()), true
	case v.CanInt():
		return strconv.AppendInt(out, v.Int(), 10), true
	case v.CanUint():
		return strconv.AppendUint(out, v.Uint(), 10), true
	case v.CanFloat():
		return appendFloat(out, v.Float(), v.Type().Bits()), true
	case kind == reflect.String:
		return appendString(out, v.String()), true
	case kind == reflect.Slice || kind == reflect.Array:
		return appendList(out, v, depth)
	case kind == reflect.Map && v.Type().Key().Kind() == reflect.String:
		return appendMap(out, v, depth)
	case v.Type() == reflect.TypeFor[time.Time]():
		return appendString(out, v.Interface().(time.Time).UTC().Format(time.RFC3339Nano)), true
	}
	return appendString(out, "<"+v.Type().String()+">"), true
}

func appendFloat(out []byte, number float64, bits int) []byte {
	// JSON has no such numbers, and a loss that became NaN is worth seeing.
	switch {
	case math.IsNaN(number):
		return append(out, `"NaN"`...)
	case math.IsInf(number, 1):
		return append(out, `"Infinity"`...)
	case math.IsInf(number, -1):
		return append(out, `"-Infinity"`...)
	}
	return strconv.AppendFloat(out, number, 'g', -1, bits)
}

// appendString may cut s, but then the whole is too large anyway.
func appendString(out []byte, s string) []byte {
	quoted, _ := json.Marshal(s[:min(len(s), board.MaxValue)])
	return append(out, quoted...)
}

func appendList(out []byte, v reflect.Value, depth int) (_ []byte, fits bool) {
	out, fits = append(out, '['), depth > 0
	for i := 0; fits && i < v.Len(); i++ {
		if i > 0 {
			out = append(out, ',')
		}
		out, fits = appendJSON(out, v.Index(i), depth-1)
	}
	return append(out, ']'), fits
}

func appendMap(out []byte, v reflect.Value, depth int) (_ []byte, fits bool) {
	out, fits = append(out, '{'), depth > 0
	for i, entries := 0, v.MapRange(); fits && entries.Next(); i++ {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(appendString(out, entries.Key().String()), ':')
		out, fits = appendJSON(out, entries.Value(), depth-1)
	}
	return append(out, '}'), fits
}
