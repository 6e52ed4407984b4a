package guard

import (
	"context"
	"encoding/json"
	"maps"
	"time"
)

// What one run of a job does for all, or before the others.
const (
	toReport  = "report"
	toCommand = "command"
	toStop    = "stop"
)

const (
	// claimTime bounds the wait for each gateway in line. A failed run has seconds in all.
	claimTime = 2 * time.Second
	// claimsKept outlasts any time-out that ends a hang.
	claimsKept = 7 * 24 * time.Hour
)

// claim is a run's word that it deals with a fault. Its times are ages, which mean the same on every host.
type claim struct {
	To    string `json:"to"`
	Fault string `json:"fault"`
	// Age is how long ago the fault began. A claim from before then was of an earlier hang.
	Age time.Duration `json:"age"`
	// Lasted is how long the job had stood still when it was stopped.
	Lasted time.Duration `json:"lasted,omitempty"`

	at time.Time
}

func (c claim) key() string { return c.To + " " + c.Fault }

// claim reports whether this run is the first. Every host hears of a claim before it is granted, so it
// outlasts the gateway that did so, which may go with the job.
func (g *Guards) claim(ctx context.Context, c claim) bool {
	if earlier, found := g.claimed(c.To, c.Fault); found && time.Since(earlier.at) < c.Age {
		return false
	}
	ctx = context.WithoutCancel(ctx) // what is granted must not be dropped
	if granted, answered := askFirst[bool](ctx, g.Peers, claimTime, message{Claim: &c}); answered {
		if granted {
			g.note(c) // the news may not have reached us
		}
		return granted
	}
	return g.grant(ctx, c)
}

func (g *Guards) grant(ctx context.Context, c claim) bool {
	if !g.note(c) {
		return false
	}
	news, _ := json.Marshal(message{Granted: &c})
	g.Peers.TellAll(ctx, news)
	return true
}

// note reports whether a claim is news, and then wakes the guards, whose job it may be about.
func (g *Guards) note(c claim) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if earlier, found := g.claims[c.key()]; found && time.Since(earlier.at) < c.Age {
		return false
	}
	maps.DeleteFunc(g.claims, func(_ string, old claim) bool { return time.Since(old.at) > claimsKept })
	c.at = time.Now()
	g.claims[c.key()] = c
	for waiting := range g.all {
		select {
		case waiting.news <- struct{}{}:
		default:
		}
	}
	return true
}

func (g *Guards) claimed(to, fault string) (claim, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c, found := g.claims[claim{To: to, Fault: fault}.key()]
	return c, found
}
