package agent

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// Attach watches the Python processes at and below a pid.
func (a *Agent) Attach(pid int) error {
	root, err := findAlive(pid)
	if err == nil {
		a.attach(root)
	}
	return err
}

// AttachJob is Attach, and for a rank or a child of one also watches the job's other ranks that have the same parent.
func (a *Agent) AttachJob(pid int) error {
	root, err := findAlive(pid)
	if err != nil {
		return err
	}
	place := func(p kernel.Process) roles.Place { return roles.PlaceOf(p.Environment(roles.Variables)) }
	own := place(root)
	parent, err := root.Parent()
	for ; err == nil && own.Job != "" && place(parent) == own && parent.IsPython(); parent, err = parent.Parent() {
		root = parent
	}
	if err != nil || own.Job == "" {
		a.attach(root)
		return nil
	}
	for _, rank := range slices.DeleteFunc(new(kernel.Family).Children(parent), func(p kernel.Process) bool {
		theirs := place(p)
		return p != root && (theirs.Job != own.Job || theirs.World != own.World || theirs.Rank == own.Rank)
	}) {
		a.attach(rank)
	}
	return nil
}

func findAlive(pid int) (kernel.Process, error) {
	process, err := kernel.Find(pid)
	if err != nil || !process.Alive() {
		return process, fmt.Errorf("cannot attach to pid %d: no such process; give the pid as this machine or container sees it", pid)
	}
	return process, nil
}

func (a *Agent) attach(root kernel.Process) {
	a.table.Add(&procs.Launch{Root: root, Settings: a.values.ForDiagnosis(), Naming: evidence.Naming{Given: settings.JobName.Get(a.values)}})
}

// Match attaches to every process whose command line matches, now and later.
func (a *Agent) Match(pattern *regexp.Regexp) { a.table.Match(pattern, a.values.ForDiagnosis()) }
