package probe

import (
	"fmt"
	"strings"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/schema"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// Fixtures are recorded outputs that stand in for probes.
type Fixtures map[FixtureKey]Fixture

// FixtureKey names what a fixture answers.
type FixtureKey struct{ Provider, Component, Fact string }

// Fixture is the recorded result of one probe.
type Fixture struct {
	// Position is where it is written.
	Position string

	stdout string
	exit   int
	status engine.Status
}

// DecodeFixtures reads a file of the form provider: component: fact: {stdout, exit, status}.
func DecodeFixtures(root yamlfile.Node) Fixtures {
	fixtures := Fixtures{}
	for _, provider := range root.Entries() {
		for _, component := range provider.Entries() {
			for _, fact := range component.Entries() {
				fixtures[FixtureKey{provider.Key, component.Key, fact.Key}] = decodeFixture(fact.Node)
			}
		}
	}
	return fixtures
}

func decodeFixture(node yamlfile.Node) Fixture {
	o := node.Object("stdout", "exit", "status")
	fixture := Fixture{Position: node.Position(), stdout: o.Get("stdout").Text(), status: DecodeStatus(o.Get("status"))}
	if exit := o.Get("exit"); !exit.Absent() {
		var whole bool
		if fixture.exit, whole = exit.Value().(int); !whole {
			exit.Errorf("exit must be a whole number")
		}
	}
	return fixture
}

// DecodeStatus reads the status of a fact, which may be absent.
func DecodeStatus(node yamlfile.Node) engine.Status {
	switch status := engine.Status(strings.ToLower(node.Text())); status {
	case "", engine.StatusOK, engine.StatusNotFound, engine.StatusForbidden, engine.StatusTransient, engine.StatusUnknown:
		return status
	default:
		node.Errorf("the status %q is not one of ok, not_found, forbidden, transient and unknown", status)
		return ""
	}
}

// Answer returns what the fixture says about the fact.
func (f Fixture) Answer(fact *schema.Fact) (engine.Fact, error) {
	if f.status != "" && f.status != engine.StatusOK {
		return engine.Fact{Status: f.status}, nil
	}
	if status, soft := softExits[f.exit]; soft && fact.Parse != exitCodeMode {
		return engine.Fact{Status: status}, nil
	}
	value, err := parse(fact, f.stdout, f.exit)
	if err != nil {
		return engine.Fact{}, fmt.Errorf("the fixture at %s: %w", f.Position, err)
	}
	return valueFact(value), nil
}
