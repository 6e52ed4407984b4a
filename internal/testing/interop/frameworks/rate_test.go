//go:build interop

package frameworks

import (
	"strconv"
	"strings"
	"testing"
)

// BenchmarkRayCalls is the worst case for the hook: calls that do nothing. Jobs take turns, bare and under run.
func BenchmarkRayCalls(b *testing.B) {
	sums := map[string]float64{}
	for b.Loop() {
		for _, how := range []string{"bare", "run"} {
			j := prepare(b, "ray_rate.py", "")
			p := j.command("run", "--hang-after", "30s", "--", tool(b, "python"), j.script)
			if how == "bare" {
				p.Cmd.Path, p.Cmd.Args = tool(b, "python"), []string{tool(b, "python"), j.script}
			}
			p.Start().WantExit(0)
			rate, err := strconv.ParseFloat(strings.TrimSpace(p.Stdout.String()), 64)
			if err != nil {
				b.Fatal(err)
			}
			sums[how] += rate
			b.Log(how, rate)
		}
	}
	for how, sum := range sums {
		b.ReportMetric(sum/float64(b.N), how+"-calls/s")
	}
}
