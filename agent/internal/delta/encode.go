package delta

import (
	"encoding/binary"
	"encoding/json"
	"math"
	"reflect"
	"sync"
)

type encoder struct {
	memory
	out     []byte
	numbers map[string]int // of strings
}

var encoders = sync.Pool{New: func() any { return &encoder{numbers: map[string]int{}} }}

// Append adds the difference of a value from an earlier one.
func (c *Codec[T]) Append(out []byte, earlier, value *T) []byte {
	e := encoders.Get().(*encoder)
	e.reset(c.count)
	e.write(c.root, reflect.ValueOf(earlier).Elem(), reflect.ValueOf(value).Elem())
	out, e.out = append(out, e.out...), e.out[:0]
	clear(e.numbers)
	e.reset(0)
	encoders.Put(e)
	return out
}

func (e *encoder) count(n int) { e.out = binary.AppendUvarint(e.out, uint64(n)) }

// write takes values that differ, or structs.
func (e *encoder) write(s *shape, old, now reflect.Value) {
	switch s.kind {
	case structure:
		for i, field := range s.fields {
			if field != nil {
				e.writeIfOther(i, field, old.Field(i), now.Field(i))
			}
		}
		e.count(0)
	case slice:
		e.writeSlice(s, old, now)
	case pointer:
		if now.IsNil() {
			e.count(0)
		} else if e.count(1); old.IsNil() {
			e.writeNew(s.elem, now.Elem())
		} else {
			e.write(s.elem, old.Elem(), now.Elem())
		}
	case boolean:
	case signed, unsigned, instant:
		if difference := s.number(now) - s.number(old); difference == e.difference {
			e.count(0)
		} else {
			e.out, e.difference = binary.AppendVarint(e.out, difference), difference
		}
	case float:
		if x := now.Float(); !math.Signbit(x) && x < 1<<20 && math.Round(x*1000)/1000 == x {
			e.count(2 * int(math.Round(x*1000)))
		} else {
			e.out = binary.LittleEndian.AppendUint64(append(e.out, 1), math.Float64bits(x))
		}
	case text:
		e.writeString(now.String())
	default:
		data, _ := json.Marshal(now.Interface()) // plain data
		e.writeString(string(data))
	}
}

func (e *encoder) writeIfOther(i int, s *shape, old, now reflect.Value) {
	if !s.equal(old, now) {
		e.count(i + 1)
		e.write(s, old, now)
	}
}

func (e *encoder) writeNew(s *shape, now reflect.Value) {
	if model := e.model(s); s.equal(model, now) {
		e.count(0)
	} else {
		e.count(1)
		e.write(s, model, now)
	}
	e.lastNew[s.id] = now
}

func (e *encoder) writeSlice(s *shape, old, now reflect.Value) {
	earlier := e.slices[s.id]
	for i := len(earlier) - 1; i >= max(len(earlier)-recentSlices, 0) && now.Len() > 0; i-- {
		if s.equal(earlier[i], now) {
			e.count(0)
			e.count(i)
			return
		}
	}
	e.count(now.Len() + 1)
	kept := min(old.Len(), now.Len())
	for i := range kept {
		e.writeIfOther(i, s.elem, old.Index(i), now.Index(i))
	}
	if kept > 0 {
		e.count(0)
	}
	for i := kept; i < now.Len(); i++ {
		e.writeNew(s.elem, now.Index(i))
	}
	e.slices[s.id] = append(e.slices[s.id], now)
}

func (e *encoder) writeString(value string) {
	if number := e.numbers[value]; number > 0 {
		e.count(number)
		return
	}
	back, shared := 0, 0
	for i := 1; i <= min(recentStrings, len(e.strings)); i++ {
		other, n := e.strings[len(e.strings)-i], 0
		for n < min(len(other), len(value), longestShared) && other[n] == value[n] {
			n++
		}
		if n > shared {
			back, shared = i-1, n
		}
	}
	e.count(0)
	e.count(shared*recentStrings + back)
	e.count(len(value) - shared)
	e.out, e.strings = append(e.out, value[shared:]...), append(e.strings, value)
	e.numbers[value] = len(e.strings)
}
