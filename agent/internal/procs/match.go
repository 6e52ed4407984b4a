package procs

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Match watches every process whose command line matches, now and later.
func (t *Table) Match(pattern *regexp.Regexp, given evidence.Settings) {
	ours := map[int]bool{} // our own command line holds the pattern, and so may our shell's
	for p, err := kernel.Find(os.Getpid()); err == nil; p, err = p.Parent() {
		ours[p.PID] = true
	}
	t.do(func() {
		t.matcher = &matcher{pattern: pattern, ours: ours, given: given, looks: map[kernel.Process]int{}}
		t.scan()
	})
}

type matcher struct {
	pattern *regexp.Regexp
	given   evidence.Settings
	ours    map[int]bool
	census  kernel.Census
	looks   map[kernel.Process]int // how often each young process was looked at
}

// matches returns the processes that are new and match, oldest first. A young process is looked at
// a few times, since it may still have been about to exec; after that it costs nothing.
func (m *matcher) matches() (found []kernel.Process) {
	const maxLooks, young = 5, time.Minute
	for _, p := range m.census.New() {
		if !m.ours[p.PID] {
			m.looks[p] = 0
		}
	}
	for p := range m.looks {
		command := p.Command()
		if p.BlockedFor() > 0 {
			continue
		}
		m.looks[p]++
		matches := m.pattern.MatchString(strings.Join(command, " "))
		if matches {
			found = append(found, p)
		}
		if matches || m.looks[p] >= maxLooks || time.Since(p.StartedAt()) > young || command == nil && !p.Alive() {
			delete(m.looks, p)
		}
	}
	slices.SortFunc(found, kernel.Process.Compare)
	return found
}
