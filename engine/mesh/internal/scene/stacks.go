package scene

import (
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
)

// sharedStack tells stacks apart by where they are stored. Thousands of ranks share a few, so what
// follows from one is worked out once.
type sharedStack struct {
	innermost *introspect.SourceLine
	depth     int
}

type stackMemo map[sharedStack]string

func (m stackMemo) of(stack places.Stack, derive func(places.Stack) string) string {
	if len(stack) == 0 {
		return ""
	}
	shared := sharedStack{&stack[0], len(stack)}
	text, known := m[shared]
	if !known {
		text = derive(stack)
		m[shared] = text
	}
	return text
}

// key returns stack.Key().
func (sc *Scene) key(stack places.Stack) string { return sc.keys.of(stack, places.Stack.Key) }

// ownKey returns the key of the user's own frames.
func (sc *Scene) ownKey(stack places.Stack) string {
	return sc.ownKeys.of(stack, func(stack places.Stack) string { return stack.Own().Key() })
}

// find looks a stack up in the table, by its Python frames and then by any compiled ones that were seen.
func (sc *Scene) find(stack places.Stack) places.Place {
	key := sc.key(stack)
	place, known := sc.found[key]
	if !known {
		if place = sc.table.Find(stack); !place.Listed {
			place = sc.table.FindCompiled(sc.survey.Compiled[key])
		}
		sc.found[key] = place
	}
	return place
}
