package engine

import (
	"fmt"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/engine/internal/schema"
)

// suspects are the operator's hunches. They order the search and never decide it.
type suspects struct {
	list  []suspect
	above map[int]bool // components that need a suspect, directly or not
}

type suspect struct {
	text      string
	component int
	states    modeSet
}

func (m *Model) parseSuspects(texts []string) (*suspects, error) {
	all := &suspects{above: map[int]bool{}}
	for _, text := range texts {
		one, err := m.parseSuspect(text)
		if err != nil {
			return nil, fmt.Errorf("suspect %q: %w", text, err)
		}
		all.list = append(all.list, one)
		all.markAbove(m, one.component)
	}
	return all, nil
}

func (m *Model) parseSuspect(text string) (suspect, error) {
	name, state := text, ""
	if _, whole := m.index[text]; !whole {
		if dot := strings.LastIndexByte(text, '.'); dot >= 0 {
			name, state = text[:dot], text[dot+1:]
		}
	}
	c, err := m.find(name)
	if err != nil {
		return suspect{}, err
	}
	def := m.nodes[c].def
	if i := slices.Index(def.StateNames(), state); i >= 0 {
		return suspect{text, c, only(i)}, nil
	}
	if state != "" && state != schema.Missing && state != schema.Unhealthy {
		return suspect{}, def.UnknownState(state)
	}
	return suspect{text, c, ^modeSet(0)}, nil
}

func (all *suspects) markAbove(m *Model, c int) {
	for _, e := range m.nodes[c].neededBy {
		if dependent := m.edges[e].dependent; !all.above[dependent] {
			all.above[dependent] = true
			all.markAbove(m, dependent)
		}
	}
}

// rank is highest for a suspect that may be in the suspected state, and next for a component on the way to a suspect.
func (all *suspects) rank(s *store, c int) int8 {
	for _, one := range all.list {
		if one.component == c && s.match(c).states&one.states != 0 {
			return 2
		}
	}
	if all.above[c] {
		return 1
	}
	return 0
}

func (all *suspects) hints(cs *causes) []Hint {
	var hints []Hint
	for _, one := range all.list {
		outcome := "ignored (not on root chain)"
		if k := &cs.of[one.component]; k.isRoot {
			outcome = "confirmed as root"
		} else if k.failing && k.rooted != 0 {
			outcome = "appeared mid-chain; real root was " + cs.nodes[k.root].name
		}
		hints = append(hints, Hint{Suspect: one.text, Outcome: outcome})
	}
	return hints
}
