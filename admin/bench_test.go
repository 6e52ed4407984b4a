package admin_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"runtime"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testmesh"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// BenchmarkGateway calls a real mesh of 2 hosts with 8 Python procs each, over HTTP. The callers
// and both agents share this process. /healthz is the baseline: HTTP, and no mesh.
func BenchmarkGateway(b *testing.B) {
	hosts := testmesh.Start(b, "node-a", "node-b")
	var remote testmesh.Proc
	for rank := range 16 {
		remote = hosts[rank/8].Rank(rank, 16, sleeper)
	}
	web := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}
	get := func(b *testing.B, path string) {
		response, err := web.Get(hosts[0].URL + path)
		if err != nil {
			b.Error(err)
			return
		}
		defer response.Body.Close()
		if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
			b.Errorf("%s: %s, %v", path, response.Status, err)
		}
	}

	for _, c := range [][2]string{{"healthz", "/healthz"}, {"resolve", "/v1/" + url.PathEscape(remote.Ref)}} {
		b.Run(c[0]+"/32-clients", func(b *testing.B) {
			b.SetParallelism(max(1, 32/runtime.GOMAXPROCS(0)))
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					get(b, c[1])
				}
			})
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "answers/s")
		})
	}
	for _, name := range []string{"tree", "nodes", "rank15"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				get(b, "/v1/"+name)
			}
		})
	}
}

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
