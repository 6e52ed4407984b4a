package delta

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"sync"
	"time"
)

// A few bytes can ask for much, so these bound what one message gets.
const (
	deepest       = 100
	mostAllocated = 256 << 20
	longestShared = 255
)

// ErrDamaged is for a message that no Codec of this type has written.
var ErrDamaged = errors.New("the difference is damaged, or too large")

type decoder struct {
	memory
	in               []byte
	depth, allocated int
	failed           bool
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

// Apply returns the value of which the data is the difference from an earlier one. It keeps no part of the data.
func (c *Codec[T]) Apply(earlier *T, data []byte) (*T, error) {
	d := decoders.Get().(*decoder)
	defer decoders.Put(d)
	d.reset(c.count)
	defer d.reset(0)
	d.in, d.depth, d.allocated, d.failed = data, 0, 0, false
	value := new(*earlier)
	d.read(c.root, reflect.ValueOf(value).Elem())
	whole := !d.failed && len(d.in) == 0
	if d.in = nil; !whole {
		return nil, ErrDamaged
	}
	return value, nil
}

// require ends the reading unless a condition holds. Every count is 0 from then on.
func (d *decoder) require(holds bool) bool {
	if !holds {
		d.failed, d.in = true, nil
	}
	return !d.failed
}

// count reads a number up to a limit.
func (d *decoder) count(limit int) int {
	n, size := binary.Uvarint(d.in)
	if !d.require(size > 0 && n <= uint64(limit)) {
		return 0
	}
	d.in = d.in[size:]
	return int(n)
}

func (d *decoder) take(n int) (taken []byte) {
	if d.require(n <= len(d.in)) {
		taken, d.in = d.in[:n], d.in[n:]
	}
	return taken
}

func (d *decoder) allocate(s *shape, n int) bool {
	d.allocated += n * int(s.Size())
	return d.require(d.allocated <= mostAllocated)
}

// read changes a shallow copy of the earlier value, and nothing that this points to.
func (d *decoder) read(s *shape, v reflect.Value) {
	if d.depth++; !d.require(d.depth <= deepest) {
		return
	}
	switch s.kind {
	case structure:
		for i := d.count(len(s.fields)); i > 0 && d.require(s.fields[i-1] != nil); i = d.count(len(s.fields)) {
			d.read(s.fields[i-1], v.Field(i-1))
		}
	case slice:
		d.readSlice(s, v)
	case pointer:
		d.readPointer(s, v)
	case boolean:
		v.SetBool(!v.Bool())
	case signed, unsigned, instant:
		d.readNumber(s, v)
	case float:
		if n := d.count(math.MaxInt); n != 1 {
			v.SetFloat(float64(n/2) / 1000)
		} else if bits := d.take(8); !d.failed {
			v.SetFloat(math.Float64frombits(binary.LittleEndian.Uint64(bits)))
		}
	case text:
		v.SetString(d.readString())
	default:
		v.SetZero()
		d.require(json.Unmarshal([]byte(d.readString()), v.Addr().Interface()) == nil)
	}
	d.depth--
}

func (d *decoder) readNumber(s *shape, v reflect.Value) {
	difference, size := binary.Varint(d.in)
	if !d.require(size > 0) {
		return
	} else if d.in = d.in[size:]; difference != 0 {
		d.difference = difference
	}
	switch n := s.number(v) + d.difference; {
	case s.kind == signed:
		v.SetInt(n)
	case s.kind == unsigned:
		v.SetUint(uint64(n))
	case n == never:
		v.SetZero()
	default:
		*v.Addr().Interface().(*time.Time) = time.Unix(0, n).UTC()
	}
}

func (d *decoder) readPointer(s *shape, v reflect.Value) {
	if d.count(1) == 0 || !d.allocate(s.elem, 1) {
		v.SetZero()
		return
	}
	fresh := reflect.New(s.elem.Type)
	if v.IsNil() {
		d.readNew(s.elem, fresh.Elem())
	} else {
		fresh.Elem().Set(v.Elem())
		d.read(s.elem, fresh.Elem())
	}
	v.Set(fresh)
}

func (d *decoder) readNew(s *shape, v reflect.Value) {
	if v.Set(d.model(s)); d.count(1) == 1 {
		d.read(s, v)
	}
	d.lastNew[s.id] = v
}

func (d *decoder) readSlice(s *shape, v reflect.Value) {
	length := d.count(v.Len()+len(d.in)+1) - 1
	if earlier := d.slices[s.id]; length < 0 {
		if i := d.count(len(earlier)); d.require(i < len(earlier)) {
			v.Set(earlier[i])
		}
		return
	}
	kept := min(v.Len(), length)
	if !d.allocate(s.elem, length) {
		return
	} else if length == 0 {
		v.SetZero()
	} else {
		fresh := reflect.MakeSlice(s.Type, length, length)
		reflect.Copy(fresh, v)
		v.Set(fresh)
	}
	for more := kept > 0; more; {
		i := d.count(kept)
		if more = i > 0; more {
			d.read(s.elem, v.Index(i-1))
		}
	}
	for i := kept; i < length; i++ {
		d.readNew(s.elem, v.Index(i))
	}
	d.slices[s.id] = append(d.slices[s.id], v)
}

func (d *decoder) readString() string {
	if number := d.count(len(d.strings)); number > 0 {
		return d.strings[number-1]
	}
	start, code := "", d.count((longestShared+1)*recentStrings-1)
	if shared, i := code/recentStrings, len(d.strings)-1-code%recentStrings; shared > 0 && d.require(i >= 0 && shared <= len(d.strings[i])) {
		start = d.strings[i][:shared]
	}
	value := start + string(d.take(d.count(len(d.in))))
	d.strings, d.allocated = append(d.strings, value), d.allocated+len(value)
	return value
}
