package introspect

import (
	"fmt"
	"reflect"
)

// field ties a key to its place in a view. Each view lists its fields once, and that list
// drives encoding, decoding and the choice of leftover attrs, so the three cannot drift apart.
type field interface {
	name() string
	write(Attrs)
	read(Attrs) error
}

type binding[T any] struct {
	key      Key[T]
	place    *T
	required bool
}

func required[T any](key Key[T], place *T) field { return binding[T]{key, place, true} }

// optional is absent from the attrs when it is zero.
func optional[T any](key Key[T], place *T) field { return binding[T]{key, place, false} }

func (b binding[T]) name() string { return b.key.name }

func (b binding[T]) write(attrs Attrs) {
	value := reflect.ValueOf(b.place).Elem()
	empty := value.IsZero() || value.Kind() == reflect.Slice && value.Len() == 0
	if b.required || !empty {
		b.key.Set(attrs, *b.place)
	}
}

func (b binding[T]) read(attrs Attrs) error {
	value, found, err := b.key.lookup(attrs)
	if err != nil {
		return err
	}
	if !found && b.required {
		return fmt.Errorf("the attr %s is missing", b.key.name)
	}
	*b.place = value
	return nil
}

func writeFields(fields []field) Attrs {
	attrs := make(Attrs, len(fields)+1)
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
