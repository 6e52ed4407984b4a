package dto

import (
	"cmp"
	"time"

	"github.com/meshadmin/meshadmin/introspect"
)

const timeLayout = "2006-01-02T15:04:05.000Z"

// Monarch's clients reject a whole payload for one time outside these bounds.
var (
	firstTime = time.Unix(0, 0)
	lastTime  = time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC)
)

func timeText(t time.Time) string {
	switch {
	case t.Before(firstTime):
		t = firstTime
	case t.After(lastTime):
		t = lastTime
	}
	return t.UTC().Format(timeLayout)
}

// References gives the wire form of refs, which is never nil.
func References(refs []introspect.Ref) []string {
	return toWire(refs, introspect.Ref.String)
}

// toWire converts a list for the wire, where an empty one is [].
func toWire[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

// fromWire converts a list from the wire; an empty one is nil.
func fromWire[From, To any](items []From, convert func(From) To) []To {
	if len(items) == 0 {
		return nil
	}
	return toWire(items, convert)
}

func listed[T any](items []T) []T {
	if items == nil {
		return []T{}
	}
	return items
}

func nullIfZero[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

func zeroIfNull[T any](pointer *T) (value T) {
	if pointer != nil {
		value = *pointer
	}
	return value
}

// parser reads the strings of one wire value, and keeps the first error.
type parser struct{ err error }

func (p *parser) note(err error) { p.err = cmp.Or(p.err, err) }

func (p *parser) ref(text string) introspect.Ref {
	ref, err := introspect.ParseRef(text)
	p.note(err)
	return ref
}

func (p *parser) refs(texts []string) []introspect.Ref { return fromWire(texts, p.ref) }

func (p *parser) time(text string) time.Time {
	t, err := time.Parse(time.RFC3339, text)
	p.note(err)
	return t
}
