package expr

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Dimension is what a unit measures.
type Dimension uint8

// The dimensions.
const (
	Plain Dimension = iota
	Time
	Size
)

// Unit is a multiple of the smallest unit of its dimension, the millisecond or the byte.
// The zero Unit is that of a bare number.
type Unit struct {
	Dimension Dimension
	Factor    float64
}

var units = map[string]Unit{
	"ns": {Time, 1e-6}, "us": {Time, 1e-3}, "ms": {Time, 1},
	"s": {Time, 1e3}, "m": {Time, 60e3}, "h": {Time, 3600e3}, "d": {Time, 86400e3},
	"b": {Size, 1}, "kb": {Size, 1 << 10}, "mb": {Size, 1 << 20}, "gb": {Size, 1 << 30}, "tb": {Size, 1 << 40},
	"kib": {Size, 1 << 10}, "mib": {Size, 1 << 20}, "gib": {Size, 1 << 30}, "tib": {Size, 1 << 40},
}

// ParseUnit looks up a unit such as "ms" or "GB".
func ParseUnit(name string) (Unit, bool) {
	unit, ok := units[strings.ToLower(name)]
	return unit, ok
}

// Value is one side of a test. Text that reads as a number or a bool is that too.
type Value struct {
	Text   string
	Number float64
	Unit   Unit
	Bool   bool

	IsText, IsNumber, IsBool bool
}

// ParseValue reads text in every way it can be read.
func ParseValue(text string) Value {
	v := Value{Text: text, IsText: true}
	if v.Bool = strings.EqualFold(text, "true"); v.Bool || strings.EqualFold(text, "false") {
		v.IsBool = true
		return v
	}
	v.Number, v.Unit, v.IsNumber = parseQuantity(text)
	return v
}

func parseQuantity(text string) (float64, Unit, bool) {
	if text == "" || !strings.ContainsRune("0123456789+-.iI", rune(text[0])) {
		return 0, Unit{}, false
	}
	if n, err := strconv.ParseFloat(text, 64); err == nil {
		return n, Unit{}, true
	}
	digits := strings.TrimRightFunc(text, unicode.IsLetter)
	if unit, ok := ParseUnit(text[len(digits):]); ok {
		if n, err := strconv.ParseFloat(strings.TrimSpace(digits), 64); err == nil {
			return n, unit, true
		}
	}
	if d, err := time.ParseDuration(text); err == nil {
		return float64(d) / float64(time.Millisecond), units["ms"], true
	}
	return 0, Unit{}, false
}

// Literal types text as a bool, else an int, else a float, else a string.
func Literal(text string) any {
	if v := ParseValue(text); v.IsBool {
		return v.Bool
	}
	if n, err := strconv.Atoi(text); err == nil {
		return n
	}
	if n, err := strconv.ParseFloat(text, 64); err == nil {
		return n
	}
	return text
}

// ValueOf converts a fact. A bare number gets the fact's declared unit. A list or a map compares with nothing.
func ValueOf(fact any, unit Unit) Value {
	if d, ok := fact.(time.Duration); ok {
		return Value{Number: float64(d) / float64(time.Millisecond), Unit: units["ms"], IsNumber: true}
	}
	v := Value{IsNumber: true}
	switch r := reflect.ValueOf(fact); {
	case r.Kind() == reflect.Bool:
		return Value{Bool: r.Bool(), IsBool: true}
	case r.Kind() == reflect.String:
		v = ParseValue(r.String())
	case r.CanInt():
		v.Number = float64(r.Int())
	case r.CanUint():
		v.Number = float64(r.Uint())
	case r.CanFloat() && !math.IsNaN(r.Float()):
		v.Number = r.Float()
	default:
		return Value{}
	}
	return v.In(unit)
}

// In gives a bare number the unit. Other values stay as they are.
func (v Value) In(unit Unit) Value {
	if v.Unit.Dimension == Plain {
		v.Unit = unit
	}
	return v
}

func (v Value) String() string {
	switch {
	case v.IsText || v.Text != "":
		return fmt.Sprintf("%.60q", v.Text)
	case v.IsBool:
		return strconv.FormatBool(v.Bool)
	case v.IsNumber:
		return strconv.FormatFloat(v.Number, 'g', -1, 64)
	}
	return "a value that is no number, bool or text"
}

// Compare applies a comparison. It fails for values of different kinds, so that they are never taken as unequal.
func Compare(left Value, op Op, right Value) (bool, error) {
	switch {
	case left.IsNumber && right.IsNumber:
		return compareNumbers(left, op, right)
	case op.Orders():
	case left.IsBool && right.IsBool:
		return (left.Bool == right.Bool) == (op == Equal), nil
	case left.IsText && right.IsText:
		return (left.Text == right.Text) == (op == Equal), nil
	}
	return false, fmt.Errorf("cannot decide %v %s %v", left, op, right)
}

func compareNumbers(left Value, op Op, right Value) (bool, error) {
	a, b := left.Unit, right.Unit
	if a.Dimension != Plain && b.Dimension != Plain && a.Dimension != b.Dimension {
		return false, errors.New("cannot compare a duration with a size")
	}
	order := cmp.Compare(left.Number*cmp.Or(a.Factor, 1), right.Number*cmp.Or(b.Factor, 1))
	switch op {
	case Equal:
		return order == 0, nil
	case NotEqual:
		return order != 0, nil
	case Less:
		return order < 0, nil
	case LessEqual:
		return order <= 0, nil
	case Greater:
		return order > 0, nil
	default:
		return order >= 0, nil
	}
}
