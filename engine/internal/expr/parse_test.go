package expr

import (
	"reflect"
	"strings"
	"testing"
)

var wellFormed = map[string]string{
	`a==1`:                            `a == 1`,
	"\tdb.lag<=-1.5e3ms\n":            `db.lag <= -1.5e3ms`,
	`größe != "a | b"`:                `größe != "a | b"`,
	`a == 1 | b == 2 & c == 3`:        `a == 1 | b == 2 & c == 3`,
	`((a == 1 | b == 2)) & (c == "")`: `(a == 1 | b == 2) & c == ""`,
}

var malformed = map[string]string{
	``:                       "expected the name of a fact at the end",
	`ready`:                  "expected one of",
	`a = 1`:                  `write "=="`,
	`!ready`:                 `write "name == false"`,
	`a == 1 || b == 2`:       `write a single "|"`,
	`a == 'x'`:               "use double quotes",
	`a == "x`:                "a closing quote",
	`a < .5`:                 "expected a value at column 5",
	`(a == 1`:                `expected ")"`,
	`é == 1 and b == 2`:      `expected "&", "|" or the end at column 8`,
	strings.Repeat("(", 1e4): "the limit of 32",
}

func TestParse(t *testing.T) {
	for source, want := range wellFormed {
		if e, err := Parse(source); err != nil || e.String() != want {
			t.Errorf("%q: got %v and %v, want %s", source, e, err, want)
		}
	}
	for source, want := range malformed {
		if _, err := Parse(source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", source, err, want)
		}
	}
	if e, _ := Parse(`a == 1 | b == 2 & c == 3`); e.Op != Or || e.Terms[1].Op != And {
		t.Errorf("& must bind tighter than |, got %+v", e)
	}
}

func FuzzParse(f *testing.F) {
	for _, seeds := range []map[string]string{wellFormed, malformed} {
		for source := range seeds {
			f.Add(source)
		}
	}
	f.Fuzz(func(t *testing.T, source string) {
		e, err := Parse(source)
		if err != nil {
			return
		}
		if again, err := Parse(e.String()); err != nil || !reflect.DeepEqual(e, again) {
			t.Fatalf("%q prints as %q, which parses to %v, %v", source, e, again, err)
		}
		for _, test := range e.Tests() {
			value := ParseValue(test.Value)
			if same, err := Compare(value, Equal, value); !same {
				t.Fatalf("%v is not equal to itself: %v", value, err)
			}
		}
	})
}
