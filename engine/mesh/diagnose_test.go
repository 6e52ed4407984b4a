package mesh

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/meshadmin/meshadmin/openapi/client"
)

func TestARetryThatMeetsTheDeadlineLeavesTheEarlierAnswer(t *testing.T) {
	for _, silent := range []string{"/v1/nodes", "/v1/stacks"} {
		synctest.Test(t, func(t *testing.T) {
			s := &stage{world: 2}
			all("barrier", "load")(s)
			before := s.gateway(t)
			s.launcher().host = "b" // a host that joins makes the first model stale
			after := s.gateway(t)

			const listingsOfAnAttempt = 2
			listings, waited := 0, false
			api := client.InProcess(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/v1/nodes" {
					listings++
				}
				switch {
				case listings == 1:
					before.ServeHTTP(w, r)
				case listings > listingsOfAnAttempt && r.URL.Path == silent:
					<-r.Context().Done()
					waited = true
				default:
					after.ServeHTTP(w, r)
				}
			}))
			// In a bubble's time the engine's deadline would fall on the very instant of the diagnosis's own.
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			report, err := Diagnose(ctx, api, Options{Snapshot: true})
			if err != nil || !waited || !strings.HasPrefix(report.Summary, "rank1 on a is blocked") {
				t.Fatalf("with %s silent (waited: %v), got %+v, %v", silent, waited, report, err)
			}
			if again, err := Replay(t.Context(), report.Snapshot, 0); err != nil || again.Summary != report.Summary {
				t.Errorf("with %s silent, the snapshot gives %+v, %v", silent, again, err)
			}
		})
	}
}
