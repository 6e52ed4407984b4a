package introspect

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strconv"

	fast "github.com/segmentio/encoding/json"
)

// Every node's attrs are encoded by its agent and decoded by a gateway, and with encoding/json
// that is most of what an answer costs. These functions give the same results faster, and leave
// whatever is unusual, errors included, to encoding/json.

// isShallow reports whether JSON is surely within the nesting that encoding/json allows. The faster
// parser has no limit of its own.
func isShallow(data []byte) bool {
	const deepest = 9000
	return len(data) < deepest || bytes.Count(data, []byte("["))+bytes.Count(data, []byte("{")) < deepest
}

// splitObject returns values that share the memory of data.
func splitObject(data []byte) (attrs Attrs, err error) {
	if isShallow(data) && bytes.HasPrefix(data, []byte("{")) {
		const most = 48 // nested keys count too
		attrs = make(Attrs, min(bytes.Count(data, []byte(":")), most))
		if rest, err := fast.Parse(data, &attrs, fast.ZeroCopy); err == nil && len(rest) == 0 {
			return attrs, nil
		}
	}
	attrs = nil
	err = json.Unmarshal(data, &attrs)
	return attrs, err
}

// appendValue appends JSON as encoding/json would within an object, and reports whether it was JSON.
func appendValue(to []byte, value json.RawMessage) ([]byte, bool) {
	if isShallow(value) && isCompact(value) && fast.Valid(value) {
		return append(to, value...), true
	}
	data, err := json.Marshal(value)
	return append(to, data...), err == nil
}

// special marks the bytes that encoding/json may drop or escape.
var special = func() (table [256]bool) {
	for c := range table {
		table[c] = c <= ' ' || c > '~' || c == '<' || c == '>' || c == '&'
	}
	return table
}()

func isCompact(value []byte) bool {
	for _, c := range value {
		if special[c] {
			return false
		}
	}
	return true
}

func appendString(to []byte, text string) []byte {
	for i := range len(text) {
		if c := text[i]; special[c] || c == '"' || c == '\\' {
			return fast.AppendEscape(to, text, fast.EscapeHTML)
		}
	}
	return append(append(append(to, '"'), text...), '"')
}

// marshal encodes what place points to.
func marshal(place any) ([]byte, error) {
	switch place := place.(type) {
	case *string:
		return appendString(make([]byte, 0, len(*place)+len(`""`)), *place), nil
	case *int:
		return strconv.AppendInt(nil, int64(*place), 10), nil
	case *int64:
		return strconv.AppendInt(nil, *place, 10), nil
	case *bool:
		return strconv.AppendBool(nil, *place), nil
	}
	return json.Marshal(place)
}

// unmarshal decodes into a place that holds zero, and leaves it so if that fails.
func unmarshal(data []byte, place any) error {
	if number, ok := smallNumber(data); ok && setNumber(place, number) {
		return nil
	}
	switch place.(type) {
	case *string, *Kind, *bool, *[]string:
		if isShallow(data) && fast.Unmarshal(data, place) == nil {
			return nil
		}
		reflect.ValueOf(place).Elem().SetZero()
	}
	err := json.Unmarshal(data, place)
	if err != nil {
		reflect.ValueOf(place).Elem().SetZero()
	}
	return err
}

// smallNumber reads plain digits, few enough to fit an int64.
func smallNumber(data []byte) (number int64, ok bool) {
	if len(data) == 0 || len(data) > 18 || len(data) > 1 && data[0] == '0' {
		return 0, false
	}
	for _, digit := range data {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		number = 10*number + int64(digit-'0')
	}
	return number, true
}

func setNumber(place any, number int64) bool {
	switch place := place.(type) {
	case *int64:
		*place = number
	case *int:
		*place = int(number)
	case **int:
		*place = new(int(number))
	case *uint64:
		*place = uint64(number)
	case **uint64:
		*place = new(uint64(number))
	default:
		return false
	}
	return true
}
