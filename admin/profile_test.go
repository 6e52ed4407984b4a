package admin_test

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/pprof/profile"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/apicheck"
	"github.com/meshadmin/meshadmin/internal/testmesh"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const nappers = `import threading, time
def nap():
    time.sleep(3600)
def rest():
    time.sleep(3600)
threading.Thread(target=nap, name="napper").start()
rest()
`

func labelValues(p *profile.Profile, key string) []string {
	var values []string
	for _, sample := range p.Sample {
		values = append(values, sample.Label[key]...)
	}
	slices.Sort(values)
	return slices.Compact(values)
}

func TestProfileMergesHostsAndLabelsSamples(t *testing.T) {
	t.Parallel()
	hosts := testmesh.Start(t, "a", "b")
	ranks := map[string]testmesh.Proc{"rank0": hosts[0].Rank(0, 2, nappers), "rank1": hosts[1].Rank(1, 2, nappers)}
	for _, rank := range ranks {
		hosts[0].AwaitFunction(rank.Ref, "rest")
	}
	merged, err := hosts[0].Client.Profile(t.Context(), client.ProfileOptions{Seconds: 1, Rate: 20, Nonblocking: true})
	if err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]string{"host": "a b", "proc": "rank0 rank1", "thread": "MainThread napper"} {
		if got := strings.Join(labelValues(merged, key), " "); got != want {
			t.Errorf("the label %s has %q, not %q; comments: %q", key, got, want, merged.Comments)
		}
	}
	for _, sample := range merged.Sample {
		rank, leaf := ranks[sample.Label["proc"][0]], sample.Location[0].Line[0]
		if !sample.HasLabel("reference", rank.Ref) || sample.HasLabel("main", "true") != sample.HasLabel("thread", "MainThread") {
			t.Errorf("wrong labels: %v", sample.Label)
		}
		if !sample.HasLabel("main", "true") {
			continue
		}
		if leaf.Function.Name != "rest" || leaf.Function.Filename != rank.Script || leaf.Line != 5 {
			t.Errorf("the main thread is at %+v, line %d", leaf.Function, leaf.Line)
		}
		if tid := sample.Label["tid"]; tid != nil && tid[0] != strconv.Itoa(rank.PID) || sample.Value[0] < 1 || sample.Value[0] > 20 {
			t.Errorf("the main thread has the tid %v and the values %v", tid, sample.Value)
		}
	}
}

func keepProfile(t *testing.T, host *testmesh.Host, query string) (kept dto.KeptProfile) {
	t.Helper()
	answer := apicheck.Own(t).Call(t, "POST", host.URL+"/v1/profile_views?seconds=1&rate=20"+query, "")
	if err := json.Unmarshal(answer.Body, &kept); err != nil || kept.ID == "" {
		t.Fatalf("got %d %s", answer.Status, answer.Body)
	}
	return kept
}
