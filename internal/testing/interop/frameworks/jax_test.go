//go:build interop

package frameworks

import "testing"

func jaxRanks(wait string) func(*testing.T, string) *job {
	return func(t *testing.T, fault string) *job {
		j := prepare(t, "jax_ranks.py", fault, "WAIT="+wait)
		return j.add(j.run("sh", "-c", `for i in 0 1 2; do python "$0" $i 3 & done; wait`, j.script))
	}
}

func TestJAX(t *testing.T) {
	blocked := answer{Name: "rank1", State: "blocked", Words: "2 ranks wait for it in "}
	each(t, jaxRanks("float"), map[string]answer{
		"queue":  blocked,
		"raise":  {Name: "rank1", State: "crashed", Words: "ValueError: bad record"},
		"kill":   {Name: "rank1", State: "killed", Mark: "-"},
		"return": {Name: "rank1", State: "exited_early", Mark: "-"},
		"port":   {Name: "rank1", State: "misconfigured"},
	}, "steady", "idle", "long", "long_kernel")
	for _, wait := range []string{"block", "barrier"} {
		t.Run(wait, func(t *testing.T) { each(t, jaxRanks(wait), map[string]answer{"queue": blocked}) })
	}
}
