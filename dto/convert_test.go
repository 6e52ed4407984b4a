package dto_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/pyspy"
)

// filled sets every field at every depth, so that a conversion that forgets a new one fails.
func filled[T any]() (value T) {
	next := int64(0)
	var fill func(reflect.Value)
	fill = func(v reflect.Value) {
		next++
		switch v.Interface().(type) {
		case time.Time:
			v.Set(reflect.ValueOf(time.UnixMilli(next).UTC()))
			return
		case []byte:
			v.SetBytes([]byte(`{"a":1}`))
			return
		}
		switch v.Kind() {
		case reflect.Struct:
			for i := range v.NumField() {
				fill(v.Field(i))
			}
		case reflect.Pointer:
			v.Set(reflect.New(v.Type().Elem()))
			fill(v.Elem())
		case reflect.Slice:
			v.Set(reflect.MakeSlice(v.Type(), 1, 1))
			fill(v.Index(0))
		case reflect.Map:
			v.Set(reflect.ValueOf(map[string]string{"job": "stalled"}))
		case reflect.Interface:
			v.Set(reflect.ValueOf(0.5))
		case reflect.String:
			v.SetString(strings.Repeat("x", int(next)))
		case reflect.Bool:
			v.SetBool(true)
		case reflect.Uint64:
			v.SetUint(1<<63 + uint64(next))
		default:
			v.SetInt(next * int64(time.Microsecond))
		}
	}
	fill(reflect.ValueOf(&value).Elem())
	return value
}

func TestAReportLosesNothingOnTheWire(t *testing.T) {
	want := filled[*engine.Report]()
	if got := throughJSON(t, dto.FromReport(want)).Typed(); !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestADumpLosesNothingOnTheWire(t *testing.T) {
	all := filled[pyspy.Result]()
	for _, want := range []pyspy.Result{{Ok: all.Ok}, {BinaryNotFound: all.BinaryNotFound}, {Failed: all.Failed}} {
		if got := throughJSON(t, dto.FromDump(want)).Typed(); !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
	}
}

func TestAGroupHasItsRanksAsRanges(t *testing.T) {
	frames := filled[[]pyspy.Frame]()
	group := throughJSON(t, dto.FromGroups([]pyspy.Group{{Procs: []string{"p"}, Ranks: []int{0, 1, 2, 4}, Frames: frames}}))[0]
	if group.Ranks != "0-2,4" || !reflect.DeepEqual(group.Stack(), frames) {
		t.Errorf("got %+v", group)
	}
}
