package delta

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

var hosts = New[evidence.Host]()

// vary gives some parts of a shallow copy other values, and changes nothing that the copy shares. Values repeat often.
func vary(r *rand.Rand, v reflect.Value, depth int) {
	pick := func(values ...any) { v.Set(reflect.ValueOf(values[r.IntN(len(values))]).Convert(v.Type())) }
	switch kind := v.Kind(); {
	case v.Type() == reflect.TypeFor[time.Time]():
		pick(time.Time{}, time.Unix(0, 0).UTC(), time.Unix(0, r.Int64()).UTC(), time.Unix(1e9, 5).UTC())
	case kind == reflect.Struct:
		for i := range v.NumField() {
			if r.IntN(3) == 0 {
				vary(r, v.Field(i), depth+1)
			}
		}
	case (kind == reflect.Slice || kind == reflect.Pointer || kind == reflect.Map) && (depth > 9 || r.IntN(6) == 0):
		v.SetZero()
	case kind == reflect.Slice:
		n := 1 + r.IntN(4)
		fresh := reflect.MakeSlice(v.Type(), n, n)
		reflect.Copy(fresh, v)
		for i := range n {
			if r.IntN(4) == 0 && i > 0 {
				fresh.Index(i).Set(fresh.Index(i - 1))
			} else if r.IntN(3) > 0 {
				vary(r, fresh.Index(i), depth+1)
			}
		}
		v.Set(fresh)
	case kind == reflect.Pointer:
		fresh := reflect.New(v.Type().Elem())
		if !v.IsNil() {
			fresh.Elem().Set(v.Elem())
		}
		vary(r, fresh.Elem(), depth+1)
		v.Set(fresh)
	case kind == reflect.Map:
		value := reflect.New(v.Type().Elem()).Elem()
		vary(r, value, depth+1)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(reflect.ValueOf("errors"), value)
	case kind == reflect.String:
		pick("", "/job/train.py", "/job/model.py", "模型", "模块", strings.Repeat("x", r.IntN(600)))
	case kind == reflect.Bool:
		pick(true, false)
	case kind == reflect.Float64:
		pick(0.0, 0.125, -1.5, r.Float64(), 1e300)
	default:
		pick(int64(0), int64(-1), int64(7), int64(r.Uint64()), int64(-1<<63))
	}
}

func asJSON(t *testing.T, value any) []byte {
	t.Helper()
	data, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryFieldOfTheEvidenceArrives(t *testing.T) {
	for seed := range uint64(100) {
		r := rand.New(rand.NewPCG(seed, 0))
		var sender Sender[evidence.Host]
		var had Versioned[evidence.Host]
		value := new(evidence.Host)
		for range 20 {
			value = new(*value)
			vary(r, reflect.ValueOf(value).Elem(), 0)
			before := asJSON(t, had.Value)
			message, _ := sender.Append(nil, hosts, had.Version, value)
			has, err := hosts.Receive(had, message)
			if err != nil || !reflect.DeepEqual(has.Value, value) {
				t.Fatalf("seed %d: got %s, %v\nwant %s", seed, asJSON(t, has.Value), err, asJSON(t, value))
			}
			if !bytes.Equal(before, asJSON(t, had.Value)) {
				t.Fatalf("seed %d: the earlier value has changed", seed)
			}
			for range 20 { // only a panic could fail these
				damaged := bytes.Clone(message)
				damaged[r.IntN(len(damaged))] = byte(r.Uint32())
				_, _ = hosts.Receive(had, damaged)
			}
			if _, err := hosts.Receive(had, message[:r.IntN(len(message))]); !errors.Is(err, ErrDamaged) {
				t.Fatalf("seed %d: a message that is cut short gives %v", seed, err)
			}
			had = has
		}
	}
}

func TestAReaderWhoseVersionIsGoneGetsTheWholeValue(t *testing.T) {
	var sender Sender[evidence.Host]
	value := &evidence.Host{Name: strings.Repeat("node", 20)}
	ask := func(had Versioned[evidence.Host]) (Versioned[evidence.Host], int) {
		message, _ := sender.Append(nil, hosts, had.Version, value)
		has, err := hosts.Receive(had, message)
		if err != nil || has.Value.Name != value.Name {
			t.Fatalf("got %+v, %v", has, err)
		}
		return has, len(message)
	}
	first, whole := ask(Versioned[evidence.Host]{})
	second, same := ask(first)
	if _, again := ask(first); same != 2 || again != whole { // as after an answer that was lost
		t.Errorf("the whole takes %d bytes, no change %d, and asking again %d", whole, same, again)
	}
	for range keptVersions {
		ask(Versioned[evidence.Host]{})
	}
	if _, size := ask(second); size != whole {
		t.Errorf("after other readers it takes %d bytes", size)
	}
}

func TestAnotherFieldIsAnotherFingerprint(t *testing.T) {
	prints := map[uint32]bool{
		New[struct{ A, B int }]().Fingerprint: true, New[struct{ B, A int }]().Fingerprint: true,
		New[struct{ A, B []int }]().Fingerprint: true, New[struct{ A, B, C int }]().Fingerprint: true,
	}
	if len(prints) != 4 {
		t.Errorf("four types have %d", len(prints))
	}
}
