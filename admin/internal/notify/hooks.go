package notify

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// rostersLast is how long one list of the jobs serves the alerts of a storm.
const rostersLast = 5 * time.Second

// Hook is where one team hears of incidents.
type Hook struct {
	URL string `json:"url"`
	// PublicURL is that of a gateway, for links. It may be empty.
	PublicURL string `json:"public_url,omitempty"`
}

// Fingerprint stands for the hook in the store, which others may read.
func (h Hook) Fingerprint() string { return fmt.Sprintf("%.12x", sha256.Sum256([]byte(h.URL))) }

// Hooks knows who is to hear of what. The hook of an agent that stands by itself hears of all, and
// that of a run of its own job. It is safe for concurrent use.
type Hooks struct {
	Settings *settings.Values
	// The rest may be nil, in a mesh that has no runs. Gateway gives the URL of our own.
	Gateway func() string
	Rosters func(context.Context) ([]mesh.Roster, error)
	Ask     func(ctx context.Context, hosts func(name string) bool, question json.RawMessage) []json.RawMessage

	mu sync.Mutex
	// ofRuns has those of this agent's runs by launch, and known all that we have heard of, by fingerprint.
	ofRuns, known map[string]Hook
	rosters       []mesh.Roster
	rostersAt     time.Time
}

// Add notes the hook of one of this agent's runs. It is kept when the run has gone, which may be before its job's incident.
func (h *Hooks) Add(launch string, hook Hook) {
	if hook.URL == "" {
		return
	}
	hook.PublicURL = cmp.Or(hook.PublicURL, h.ownAddress())
	h.learn(map[string]Hook{launch: hook})
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ofRuns == nil {
		h.ofRuns = map[string]Hook{}
	}
	h.ofRuns[launch] = hook
}

func (h *Hooks) learn(hooks map[string]Hook) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.known == nil {
		h.known = map[string]Hook{}
	}
	for _, hook := range hooks {
		hook.PublicURL = cmp.Or(hook.PublicURL, h.known[hook.Fingerprint()].PublicURL)
		h.known[hook.Fingerprint()] = hook
	}
}

// ownAddress returns where others can reach this gateway, or "".
func (h *Hooks) ownAddress() string {
	if given := settings.PublicURL.Get(h.Settings); given != "" || h.Gateway == nil {
		return given
	}
	if address, err := url.Parse(h.Gateway()); err == nil {
		if ip, _ := netip.ParseAddr(address.Hostname()); ip.IsValid() && !ip.IsLoopback() && !ip.IsUnspecified() {
			return address.String()
		}
	}
	return ""
}

// Answer gives another gateway the hooks of this agent's runs, by launch.
func (h *Hooks) Answer(context.Context, json.RawMessage) (json.RawMessage, error) {
	return json.Marshal(h.ofOwnRuns())
}

func (h *Hooks) ofOwnRuns() map[string]Hook {
	h.mu.Lock()
	defer h.mu.Unlock()
	return maps.Clone(h.ofRuns)
}

// gather returns the hooks of the runs of this agent and of some others, by launch.
func (h *Hooks) gather(ctx context.Context, hosts func(name string) bool) map[string]Hook {
	all := map[string]Hook{}
	if maps.Copy(all, h.ofOwnRuns()); h.Ask != nil {
		for _, answer := range h.Ask(ctx, hosts, json.RawMessage("{}")) {
			_ = json.Unmarshal(answer, &all) // an agent that knows no runs' hooks has none
		}
	}
	return all
}

// OfFault returns the fingerprints of the hooks of the job with a fault or, for "", of the jobs on a host. It is
// called as the incident opens, since a failed run is soon gone.
func (h *Hooks) OfFault(ctx context.Context, fault, host string) []string {
	rosters, _ := h.Rosters(ctx) // the next firing tries again
	rosters = slices.DeleteFunc(rosters, func(r mesh.Roster) bool { return r.Fault != fault && (fault != "" || r.Procs[host] == nil) })
	hooks := ofJobs(rosters, h.gather(ctx, func(name string) bool {
		return slices.ContainsFunc(rosters, func(r mesh.Roster) bool { return r.Procs[name] != nil })
	}))
	h.learn(hooks)
	return fingerprints(hooks)
}

func ofJobs(rosters []mesh.Roster, byLaunch map[string]Hook) map[string]Hook {
	hooks := map[string]Hook{}
	for _, roster := range rosters {
		for _, launch := range slices.Concat(slices.Collect(maps.Values(roster.Launches))...) {
			if hook, has := byLaunch[launch]; has {
				hooks[launch] = hook
			}
		}
	}
	return hooks
}

func fingerprints(hooks map[string]Hook) (all []string) {
	for _, hook := range hooks {
		all = append(all, hook.Fingerprint())
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// Any reports whether anybody may have to hear of an incident.
func (h *Hooks) Any(i incident.Incident) bool {
	return h.ofAgent() != "" || len(i.Hooks) > 0 || i.Source != incident.FromWatch && len(h.ofOwnRuns()) > 0
}

func (h *Hooks) ofAgent() string {
	if h.Settings.OfRuns() {
		return ""
	}
	return settings.NotifyURL.Get(h.Settings)
}

// Of returns the hooks that are to hear of a report, and the fingerprints of those whose addresses no run has now.
func (h *Hooks) Of(ctx context.Context, i incident.Incident, report incident.Report) (hooks []Hook, lost []string) {
	wanted := i.Hooks
	if i.Source != incident.FromWatch {
		wanted = h.ofAlert(ctx, i, report)
	}
	find := func(fingerprint string) Hook {
		h.mu.Lock()
		defer h.mu.Unlock()
		return h.known[fingerprint]
	}
	// After a restart, or a requeue, a run that is there now may have the same hook.
	if slices.ContainsFunc(wanted, func(fingerprint string) bool { return find(fingerprint).URL == "" }) {
		h.learn(h.gather(ctx, func(string) bool { return true }))
	}
	own := Hook{URL: h.ofAgent(), PublicURL: h.ownAddress()}
	for _, fingerprint := range wanted {
		switch hook := find(fingerprint); {
		case fingerprint == own.Fingerprint():
			own.PublicURL = cmp.Or(own.PublicURL, hook.PublicURL)
		case hook.URL == "":
			lost = append(lost, fingerprint)
		default:
			hooks = append(hooks, Hook{URL: hook.URL, PublicURL: cmp.Or(hook.PublicURL, own.PublicURL)})
		}
	}
	if own.URL != "" {
		hooks = append(hooks, own)
	}
	return hooks, lost
}

// ofAlert gives an alert from outside to the runs of the gateway that keeps it. Among several jobs,
// it is for the one that its report blames or, if that blames none, for those on its host.
func (h *Hooks) ofAlert(ctx context.Context, i incident.Incident, report incident.Report) []string {
	own := h.ofOwnRuns()
	if len(own) == 0 {
		return nil
	}
	rosters := h.recentRosters(ctx)
	if len(rosters) == 0 && len(fingerprints(own)) == 1 {
		return fingerprints(own)
	} else if len(rosters) > 1 {
		target := report.Target
		rosters = slices.DeleteFunc(slices.Clone(rosters), func(r mesh.Roster) bool {
			if target.PID != 0 {
				return !slices.Contains(r.Procs[target.Host], target.Reference)
			}
			return r.Procs[i.Host] == nil
		})
	}
	return fingerprints(ofJobs(rosters, own))
}

func (h *Hooks) recentRosters(ctx context.Context) []mesh.Roster {
	h.mu.Lock()
	rosters, recent := h.rosters, time.Since(h.rostersAt) < rostersLast
	h.mu.Unlock()
	if !recent {
		rosters, _ = h.Rosters(ctx)
		h.mu.Lock()
		defer h.mu.Unlock()
		h.rosters, h.rostersAt = rosters, time.Now()
	}
	return rosters
}
