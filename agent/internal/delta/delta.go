// Package delta encodes a value as its difference from one that the reader already has.
//
// It goes by the positions of fields, so both sides must have the same type: see [Codec.Fingerprint]. Values are plain
// data that nobody changes, since a decoded one shares with the earlier all that is the same. As in JSON, an empty slice
// is a nil one, and a time comes back in UTC.
//
// Only a value that differs is written, each kind in its own way:
//
//	struct   for each field that differs, its number and value; then 0
//	slice    0 and the number of an equal one earlier in the message; or its length + 1, then the elements that differ,
//	         numbered like fields, then the new ones, each as a flag and its difference from the last new one of its type
//	pointer  0 for nil; or 1 and the value, which is a new one if the pointer was nil
//	bool     nothing
//	integer  the difference, or 0 for the same difference as the last; so too a time
//	float    twice its thousandths if that is exact, or else 1 and its bits
//	string   its number among those of the message; or 0, what it shares with the start of a recent one, and the rest
//	other    its JSON, as a string
package delta

import (
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"reflect"
	"time"
)

// Codec is for values of one type. It is safe for concurrent use.
type Codec[T any] struct {
	root  *shape
	count int
	// Fingerprint is equal for types that are encoded alike.
	Fingerprint uint32
}

// New takes a struct, whose unexported fields are left out.
func New[T any]() *Codec[T] {
	shapes, sum := map[reflect.Type]*shape{}, crc32.NewIEEE()
	root := shapeOf(reflect.TypeFor[T](), shapes, sum)
	return &Codec[T]{root: root, count: len(shapes), Fingerprint: sum.Sum32()}
}

type kind int

const (
	other kind = iota
	structure
	slice
	pointer
	boolean
	signed
	unsigned
	instant
	float
	text
)

var kinds = map[reflect.Kind]kind{
	reflect.Struct: structure, reflect.Slice: slice, reflect.Pointer: pointer, reflect.Bool: boolean, reflect.Float64: float, reflect.String: text,
	reflect.Int: signed, reflect.Int64: signed, reflect.Uint64: unsigned,
}

// shape is what is worked out once about a type.
type shape struct {
	reflect.Type
	id   int
	kind kind
	zero reflect.Value
	// elem is of a slice or a pointer. An unexported field has nil among the fields.
	elem   *shape
	fields []*shape
}

func shapeOf(t reflect.Type, known map[reflect.Type]*shape, sum io.Writer) *shape {
	if s := known[t]; s != nil {
		fmt.Fprintf(sum, "#%d ", s.id)
		return s
	}
	s := &shape{Type: t, id: len(known), kind: kinds[t.Kind()], zero: reflect.New(t).Elem()}
	if known[t] = s; t == reflect.TypeFor[time.Time]() {
		s.kind = instant
	}
	fmt.Fprintf(sum, "%d(", s.kind)
	switch s.kind {
	case slice, pointer:
		s.elem = shapeOf(t.Elem(), known, sum)
	case structure:
		s.fields = make([]*shape, t.NumField())
		for i := range s.fields {
			if fmt.Fprint(sum, t.Field(i).Name, " "); t.Field(i).IsExported() {
				s.fields[i] = shapeOf(t.Field(i).Type, known, sum)
			}
		}
	}
	fmt.Fprint(sum, ")")
	return s
}

// never stands for the zero time.
const never = math.MinInt64

// number gives an integer or a time. All values here have addresses.
func (s *shape) number(v reflect.Value) int64 {
	switch s.kind {
	case signed:
		return v.Int()
	case unsigned:
		return int64(v.Uint())
	}
	if t := v.Addr().Interface().(*time.Time); !t.IsZero() {
		return t.UnixNano()
	}
	return never
}

func (s *shape) equal(a, b reflect.Value) bool {
	switch s.kind {
	case structure:
		for i, field := range s.fields {
			if field != nil && !field.equal(a.Field(i), b.Field(i)) {
				return false
			}
		}
		return true
	case slice:
		same := a.Len() == b.Len()
		for i := 0; same && i < a.Len() && a.UnsafePointer() != b.UnsafePointer(); i++ {
			same = s.elem.equal(a.Index(i), b.Index(i))
		}
		return same
	case pointer:
		return a.UnsafePointer() == b.UnsafePointer() || !a.IsNil() && !b.IsNil() && s.elem.equal(a.Elem(), b.Elem())
	case boolean:
		return a.Bool() == b.Bool()
	case signed, unsigned, instant:
		return s.number(a) == s.number(b)
	case float:
		return math.Float64bits(a.Float()) == math.Float64bits(b.Float())
	case text:
		return a.String() == b.String()
	}
	return reflect.DeepEqual(a.Interface(), b.Interface())
}

// Both sides look this far back in a message for an equal slice, and for a string with the same start.
const (
	recentSlices  = 32
	recentStrings = 8
)

// memory is what both sides remember of a message so far.
type memory struct {
	difference int64
	strings    []string
	// These are by the id of a shape.
	lastNew []reflect.Value
	slices  [][]reflect.Value
}

// reset lets go of the last message.
func (m *memory) reset(shapes int) {
	if len(m.lastNew) < shapes {
		m.lastNew, m.slices = make([]reflect.Value, shapes), make([][]reflect.Value, shapes)
	}
	clear(m.strings)
	clear(m.lastNew)
	m.difference, m.strings = 0, m.strings[:0]
	for i := range m.slices {
		clear(m.slices[i])
		m.slices[i] = m.slices[i][:0]
	}
}

// model returns what a new value is told apart from.
func (m *memory) model(s *shape) reflect.Value {
	if last := m.lastNew[s.id]; last.IsValid() {
		return last
	}
	return s.zero
}
