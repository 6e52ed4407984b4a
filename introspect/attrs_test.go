package introspect

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func refused(name, description string) (panicked bool) {
	defer func() { panicked = recover() != nil }()
	NewKey[int](name, description)
	return false
}

func TestMK1_EveryKeyHasANameAndADescription(t *testing.T) {
	for _, key := range Keys() {
		if key.Name == "" || key.Description == "" {
			t.Errorf("incomplete key %+v", key)
		}
	}
	if !refused("", "No name.") || !refused("undescribed", "") {
		t.Error("an incomplete key was accepted")
	}
}

func TestMK2_NamesAreUnique(t *testing.T) {
	for _, key := range Keys() {
		if !refused(key.Name, "Again.") {
			t.Errorf("%s could be declared twice", key.Name)
		}
	}
}

func TestIA1_AttrsAreAlwaysAJSONObject(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		attrs := Attrs{}
		for name, value := range rapid.MapOf(rapid.String(), rapid.SliceOf(rapid.Byte())).Draw(t, "junk") {
			attrs[name] = value
		}
		keyPID.Set(attrs, 7)
		var back Attrs
		if err := json.Unmarshal(NewResult(RootRef(), attrs, nil, time.Time{}).Attrs, &back); err != nil {
			t.Fatal(err)
		}
		if pid, _ := keyPID.Get(back); pid != 7 {
			t.Fatalf("junk cost a good attr: %s", back.JSON())
		}
	})
}

func TestIA2_AWorkloadCannotSetADeclaredKey(t *testing.T) {
	published := Attrs{"step": json.RawMessage("41")}
	for _, key := range Keys() {
		published[key.Name] = json.RawMessage(`"root"`)
	}
	got := Merge(ActorView{Status: StatusIdle, Type: "Loader"}.ToAttrs(), published).JSON()
	if want := `{"actor_type":"Loader","status":"idle","step":41}`; string(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestIA5_AResultAlwaysHasAttrs(t *testing.T) {
	data, err := json.Marshal(NewResult(RootRef(), nil, nil, time.Time{}))
	if want := `{"identity":"root","attrs":{},"as_of":"0001-01-01T00:00:00Z"}`; err != nil || string(data) != want {
		t.Errorf("got %s, %v; want %s", data, err, want)
	}
}

func TestKeyHoldsOnlyItsType(t *testing.T) {
	key := Key[float64]{name: "load"}
	for _, text := range []string{`"high"`, `null`, `{`} {
		if value, ok := key.Get(Attrs{"load": json.RawMessage(text)}); ok {
			t.Errorf("%s was read as %v", text, value)
		}
	}
	attrs := Attrs{}
	key.Set(attrs, 0.5)
	if value, ok := key.Get(attrs); !ok || value != 0.5 {
		t.Errorf("got %v, %v", value, ok)
	}
	key.Set(attrs, math.NaN())
	if len(attrs) != 0 {
		t.Errorf("NaN left %s", attrs.JSON())
	}
}
