package tests

import (
	"encoding/json"
	"strings"
	"testing"

	. "github.com/meshadmin/meshadmin/agent/internal/actors/actorstest"
)

func TestValuesKeepTheirType(t *testing.T) {
	py, proc := connected(t)
	py.run(`
import collections, enum
class Level(enum.IntEnum): HIGH = 2
class Color(str, enum.Enum): RED = "red"
class Tensor:
    def __repr__(self): os._exit(1)
    __str__ = __float__ = __len__ = __iter__ = __hash__ = __eq__ = __bool__ = __repr__`)
	for code, want := range map[string]any{
		`False`:                           false,
		`-12`:                             -12,
		`0.25`:                            0.25,
		`'a "b"\0é\n'`:                    "a \"b\"\x00é\n",
		`"\ud800"`:                        "?",
		`["\ud800", "\\ud800"]`:           []string{"?", `\ud800`},
		`float("nan")`:                    "NaN",
		`[float("-inf"), None, (1, 2)]`:   []any{"-Infinity", nil, []int{1, 2}},
		`collections.OrderedDict({1: 2})`: map[string]int{"1": 2},
		`Level.HIGH`:                      2,
		`Color.RED`:                       "red",
		`10 ** 5000`:                      "<int>",
		`Tensor()`:                        "<Tensor>",
	} {
		py.run(`publish("value", ` + code + `)`)
		var got any
		if err := json.Unmarshal([]byte(proc.Attr("value")), &got); err != nil {
			t.Fatalf("%s: %v", code, err)
		}
		gotText, _ := json.Marshal(got)
		wantText, _ := json.Marshal(want)
		Equal(t, code, string(gotText), string(wantText))
	}
	Equal(t, "limits met", proc.Attr("publish_limits_met"), "")
}

func TestNoArgumentRaises(t *testing.T) {
	py, proc := connected(t)
	py.run(`
class Hostile(Exception):
    def __getattribute__(self, name): raise RuntimeError(name)
    def __str__(self): raise RuntimeError
    __repr__ = __hash__ = __bool__ = __eq__ = __str__
ring = []; ring.append(ring)
looped = ValueError(); looped.__cause__ = looped
for bad in [None, Hostile(), Hostile, ring, looped, b"\xff", "", "\0\ud800" * 9999, -1, 10**400, float("nan"), object()]:
    publish(bad, bad); publish("key", bad)
    with Actor(bad, bad, parent=bad) as actor:
        actor.publish(bad, bad); actor.set_queue_depth(bad); actor.set_status(bad, bad)
        with actor.handle(bad):
            actor.stop(bad)
    Actor("failing").fail(bad, cause=bad)
    error = Hostile()
    try:
        with Actor("escaping"):
            raise error
    except Exception as caught:
        assert caught is error`)
	Equal(t, "actors", len(proc.Actors()), 36)
	Equal(t, "failed actors", proc.Summary().FailedCount, 24)
	Equal(t, "malformed", proc.Met("malformed"), false)
}

func TestMegabyteAttrIsCut(t *testing.T) {
	py, proc := connected(t)
	py.run(`publish("text", "é" * 2**20); publish("list", [0] * 2**20); publish("k" * 2**20, 1)`)
	Equal(t, "text", proc.Attr("text"), `"`+strings.Repeat("é", 510)+`…"`)
	Equal(t, "list is replaced", strings.Contains(proc.Attr("list"), "list: too large"), true)
	Equal(t, "value_size", proc.Met("value_size"), true)
	Equal(t, "key_size", proc.Met("key_size"), true)

	py.run(`Actor("wordy").fail(ValueError("x" * 2**20))`)
	Equal(t, "message length", len(proc.Find("wordy").Failure.Message), 1024)
}

func TestTooManyOfEverything(t *testing.T) {
	py, proc := connected(t)
	py.run(`
for i in range(100): publish(f"key{i}", i)
actors = [Actor(f"a{i}") for i in range(20000)]
handlers = [actors[0].handle(f"h{i}") for i in range(2000)]
for handler in handlers: handler.__enter__()
actors[-1].fail("beyond the limit")`)
	summary := proc.Summary()
	Equal(t, "actors", len(summary.Actors), 1001)
	Equal(t, "attrs, with that of the limits", len(summary.Attrs), 65)
	Equal(t, "failure", proc.Find("a19999").Failure.Message, "beyond the limit")
	execution := proc.Find("a0").Execution
	Equal(t, "handlers", execution.ActiveCount, 1024)
	Equal(t, "truncated and incomplete", execution.Truncated && !execution.Complete, true)
	for _, limit := range []string{"actors", "attrs", "handlers"} {
		Equal(t, limit, proc.Met(limit), true)
	}
}

func TestEndedActorsGiveTheirRoomBack(t *testing.T) {
	py, proc := connected(t)
	py.run(`
Actor("first").fail("the cause")
for i in range(5000):
    actor = Actor(f"a{i}")
    actor.publish("i", i)
    with actor.handle("work"): pass
    actor.fail(f"error {i}") if i % 2 else actor.stop()
Actor("fresh")`)
	Equal(t, "stopped actors", len(proc.Summary().Stopped), 100)
	Equal(t, "first failure", proc.Find("first").Failure.Message, "the cause")
	Equal(t, "oldest kept", string(proc.Find("a4901").Attrs["i"]), "4901")
	Equal(t, "messages in a reused slot", proc.Find("fresh").MessagesProcessed, 0)
	Equal(t, "limits met", proc.Attr("publish_limits_met"), "")
}
