package introspect

import (
	"math"
	"strings"
	"testing"
)

const here = "tcp://10.0.0.7:7947"

func TestRefText(t *testing.T) {
	rank := ProcRef("rank3", 59, here)
	for want, ref := range map[string]Ref{
		"root":                            RootRef(),
		"host:host_agent.service@" + here: rank.Host(),
		"service@" + here:                 HostRef(here).Proc(),
		"rank3<22>@" + here:               rank.Actor("main", 0).Proc(),
		"main.rank3<22>@" + here:          rank.Actor("main", 0),
		"loader<Z>.rank3<22>@" + here:     rank.Actor("Loader", 57),
		"x<JPwcyDCgEup>@tcp://[::1]:7947": ProcRef("x", math.MaxUint64, "tcp://[::1]:7947"),
	} {
		if got := ref.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		if parsed, err := ParseRef(want); err != nil || parsed != ref {
			t.Errorf("%s parses as %#v, %v", want, parsed, err)
		}
	}
}

func TestRefParts(t *testing.T) {
	actor, err := ParseRef("<5x>.rank3<2MuAHeDjLCEd>@" + here)
	if err != nil {
		t.Fatal(err)
	}
	if actor.Kind() != KindActor || actor.Label() != "" || actor.Proc().Label() != "rank3" || actor.Location() != here {
		t.Errorf("wrong parts in %#v", actor)
	}
	root := RootRef()
	if !root.Proc().IsZero() || !root.Host().IsZero() || !root.Actor("a", 0).IsZero() {
		t.Error("the root has a proc, a host or an actor")
	}
}

var malformedRefs = map[string]string{
	"":                                "location",
	"rank3":                           "location",
	"rank3@":                          "location",
	"rank3@tcp://a b":                 "space",
	"rank3@tcp://a\n":                 "printable",
	"@" + here:                        "label",
	"Rank3@" + here:                   "label",
	"3rank@" + here:                   "label",
	"rank-@" + here:                   "label",
	"a.b.c@" + here:                   "label",
	".b@" + here:                      "label",
	"rank<>@" + here:                  "uid",
	"rank<0>@" + here:                 "uid",
	"rank<2l2>@" + here:               "uid",
	"rank<22@" + here:                 "uid",
	"rank<2222222222222>@" + here:     "uid",
	"host:service@" + here:            "actor",
	strings.Repeat("a", 64) + "@x":    "label",
	"a@" + strings.Repeat("x", 1<<20): "longer",
}

func TestParseRefSaysWhatIsWrong(t *testing.T) {
	for text, cause := range malformedRefs {
		ref, err := ParseRef(text)
		if err == nil || !strings.Contains(err.Error(), cause) || len(err.Error()) > 500 || !ref.IsZero() {
			t.Errorf("%.40q: got %v, want a short error about the %s", text, err, cause)
		}
	}
}

func TestLabel(t *testing.T) {
	for text, want := range map[string]string{
		"rank3-child0":                 "rank3-child0",
		"Train Net.py":                 "train-net-py",
		"__main__":                     "main",
		"01_prepare":                   "n01_prepare",
		"训练":                           "unnamed",
		"":                             "unnamed",
		strings.Repeat("a", 62) + "-b": strings.Repeat("a", 62),
	} {
		if got := Label(text); got != want {
			t.Errorf("Label(%q) = %q, want %q", text, got, want)
		}
	}
}

func FuzzParseRef(f *testing.F) {
	for _, text := range []string{"root", "host:host_agent.service@" + here, "a<2>.<3>@unix:@x", "rank<22@x"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if ref, err := ParseRef(text); err == nil && ref.String() != text {
			t.Errorf("%q prints as %q", text, ref)
		}
		if label := Label(text); !isLabel(label) {
			t.Errorf("Label(%q) = %q, which is no label", text, label)
		}
	})
}
