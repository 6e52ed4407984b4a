package tests

import (
	"strconv"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/agent/internal/actors/actorstest"
)

// BenchmarkPublish reports the interpreter's own CPU time for one publish, with an agent connected.
func BenchmarkPublish(b *testing.B) {
	for _, name := range []string{
		"attr_int", "attr_float", "attr_text", "attr_list", "queue_depth", "status", "handler_start_or_end",
		"actor_start", "actor_stop", "actor_fail", "actor_fail_with_traceback", "baseline_json_line_on_a_socket",
	} {
		b.Run(name, func(b *testing.B) {
			address := actorstest.Address()
			actorstest.Listen(b, address)
			out, err := python(b, address, "benchmark.py", name, strconv.Itoa(b.N)).CombinedOutput()
			nanoseconds, parseErr := strconv.ParseFloat(strings.TrimSpace(string(out)), 64)
			if err != nil || parseErr != nil {
				b.Fatalf("%v: %s", err, out)
			}
			b.ReportMetric(nanoseconds, "ns/op")
		})
	}
}
