package admin_test

import (
	"fmt"
	"testing"

	"github.com/meshadmin/meshadmin/openapi/client"
)

// BenchmarkNodesOfManyHosts shows how the gateway's own work grows. The hosts answer at once.
func BenchmarkNodesOfManyHosts(b *testing.B) {
	for _, count := range []int{100, 1000} {
		names := make([]string, count)
		for i := range names {
			names[i] = fmt.Sprint("node-", i)
		}
		mesh := script(names...)
		for i := range 8 * count {
			mesh.hosts[i/8].addRank(fmt.Sprint("rank", i))
		}
		api := mesh.gateway(nil).Client()
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			for b.Loop() {
				must(api.Nodes(b.Context(), client.Filter{}))(b)
			}
		})
	}
}
