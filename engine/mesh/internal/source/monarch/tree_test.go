package monarch

import (
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

func TestNodesOfOneClockAreDatedAlike(t *testing.T) {
	at := func(seconds string) string { return "2026-01-01T00:00:" + seconds + "Z" }
	nodes := []dto.NodePayload{{AsOf: at("01.1")}, {AsOf: at("30.2")}, {AsOf: at("01.4")}, {AsOf: at("30.0")}, {}}
	alignReadings(nodes, time.Second/2)
	for i, want := range []string{at("01.4"), at("30.2"), at("01.4"), at("30.2"), ""} {
		if nodes[i].AsOf != want {
			t.Errorf("node %d is as of %q, want %q", i, nodes[i].AsOf, want)
		}
	}
}
