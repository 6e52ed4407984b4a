package admin_test

import (
	"context"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/internal/testing/simmesh"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// BenchmarkWholeMesh counts the agents' work too, such as masking. Its time is that of the CPU, as the clock
// of a simulation stands still.
func BenchmarkWholeMesh(b *testing.B) {
	for route, ask := range map[string]func(context.Context, *client.Client) error{
		"nodes": func(ctx context.Context, api *client.Client) error {
			_, err := api.Nodes(ctx, client.Filter{})
			return err
		},
		"tree": func(ctx context.Context, api *client.Client) error { _, err := api.Tree(ctx); return err },
		"evidence": func(ctx context.Context, api *client.Client) error {
			_, err := api.Evidence(ctx, client.EvidenceOptions{Stacks: true})
			return err
		},
	} {
		b.Run(route, func(b *testing.B) {
			simmesh.Run(b, simmesh.Config{Hosts: 16}, func(m *simmesh.Mesh) {
				const calls = 100
				_ = ask(context.Background(), m.Hosts[0].Client) // it makes the connections
				before := cpuTime()
				for range calls {
					if err := ask(context.Background(), m.Hosts[0].Client); err != nil {
						b.Error(err)
					}
				}
				b.ReportMetric(float64(cpuTime()-before)/calls, "ns/op")
			})
		})
	}
}

func cpuTime() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage)
	return usage.Utime.Nano() + usage.Stime.Nano()
}
