// Package roles decides which procs are ranks, which launched them and which merely inherited a
// rank's variables. It does no I/O.
package roles

import (
	"maps"
	"strconv"

	"github.com/meshadmin/meshadmin/agent/internal/hook"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/mask"
)

// Kind is the part that a proc plays in a job.
type Kind string

// The kinds of proc.
const (
	Rank     Kind = "rank"
	Child    Kind = "child"    // below a rank
	Launcher Kind = "launcher" // above one
	Other    Kind = "other"
)

// Proc is the evidence about one proc.
type Proc struct {
	Parent  *Proc // the nearest proc above it
	Command []string
	Started map[string]string // its environment when it began
	Set     map[string]string // what it changed since
	Joining *hook.Joining
	Joined  *hook.Group
	// Introduced is what its framework has said of it.
	Introduced *hook.Introduction

	titled titled
}

// Role is the verdict about one proc.
type Role struct {
	Kind   Kind
	Script string
	Title

	// For a rank.
	Rank, World int
	Job         string
	Rendezvous  string
	Joining     *evidence.Rendezvous

	// For a child.
	Of *Proc
}

// Assign gives each proc its role. A proc's parent must be in the list.
func Assign(procs []*Proc) map[*Proc]Role {
	launcher := map[*Proc]bool{}
	for _, p := range procs {
		p.refreshTitle()
	}
	for _, p := range procs {
		launcher[p] = launcher[p] || isKnownLauncher(p.Command)
		if p.hasOwnRank() {
			for above := p.Parent; above != nil; above = above.Parent {
				// Under Lightning, rank 0 starts the others and is a rank all the same.
				launcher[above] = launcher[above] || above.group() == nil
			}
		}
	}
	isRank := func(p *Proc) bool {
		if launcher[p] {
			return false
		}
		// A launcher may set each rank's variables in its own environment before starting it.
		given := launcher[p.Parent] && p.claim().variable != "" && p.claim() != claimOf(p.Parent.Started) && !p.onlyInherits()
		return given || p.hasOwnRank()
	}

	assigned := make(map[*Proc]Role, len(procs))
	for _, p := range procs {
		role := Role{Kind: Other}
		switch {
		case launcher[p]:
			role.Kind = Launcher
		case isRank(p):
			role = p.rankRole()
		default:
			for above := p.Parent; above != nil && role.Of == nil; above = above.Parent {
				if isRank(above) {
					role = Role{Kind: Child, Of: above}
				}
			}
		}
		role.Title = p.titled.Title
		role.Script = scriptOf(mask.Args(p.Command)) // as a label, a secret would lose its shape
		assigned[p] = role
	}
	return assigned
}

func (p *Proc) environment() map[string]string {
	if len(p.Set) == 0 {
		return p.Started
	}
	env := map[string]string{}
	maps.Copy(env, p.Started)
	maps.Copy(env, p.Set)
	return env
}

func (p *Proc) claim() claim { return claimOf(p.environment()) }

// inherits reports whether a claim of the proc's is only that of a proc above it.
func (p *Proc) inherits(own claim) bool {
	for above := p.Parent; above != nil; above = above.Parent {
		if !isWrapper(above.Command) && (own == above.claim() || own == claimOf(above.Started)) {
			return true
		}
	}
	return false
}

// given returns the rank that a launcher started the proc with, if any.
func (p *Proc) given() claim {
	started := claimOf(p.Started)
	if p.Parent != nil && !isWrapper(p.Parent.Command) && started == claimOf(p.Parent.Started) {
		return claim{}
	}
	return started
}

// group returns the place that the proc has taken in its job or, unless its launcher gave it one, is asking for.
func (p *Proc) group() *hook.Group {
	if p.Joined == nil && p.Joining != nil && p.Joining.Rank >= 0 && p.Joining.World > p.Joining.Rank && p.given().variable == "" {
		return &p.Joining.Group
	}
	return p.Joined
}

// hasOwnRank reports whether the proc has a rank that it did not just inherit.
func (p *Proc) hasOwnRank() bool {
	own, group := p.claim(), p.group()
	for above := p.Parent; above != nil && group != nil; above = above.Parent {
		if theirs := above.group(); theirs != nil {
			return group.World == theirs.World && group.Rank != theirs.Rank
		}
	}
	if group != nil && (group.World > 1 || own.variable == "") {
		return true
	}
	return own.variable != "" && !p.inherits(own) && !p.onlyInherits()
}

// onlyInherits reports whether the proc is part of a framework's cluster, to which the rank of the task
// that started it means nothing.
func (p *Proc) onlyInherits() bool {
	own := p.claim()
	return p.titled.Name != "" && own == claimOf(p.Started) && (p.titled.Serves() || own.variable == "SLURM_PROCID" && p.group() == nil)
}

func (p *Proc) rankRole() Role {
	env := p.environment()
	own, given, group := claimOf(env), p.given(), p.group()
	role := Role{Kind: Rank, Rendezvous: env["MASTER_ADDR"], Joining: p.rendezvous()}
	// A rank that is failing to join keeps the name that its launcher gave it, whatever it asked for.
	if given.variable != "" && (given.rank == own.rank && given.world == own.world || group == nil && p.Joining != nil) {
		own, env = given, p.Started
	}
	role.Rank, role.World = own.rank, own.world
	if group != nil && (group.Rank != own.rank || group.World != own.world || given.variable == "" && p.inherits(own)) {
		role.Rank, role.World = group.Rank, group.World
		own, env = claim{}, p.environment()
	}
	// A batch script has the variables of its first task, but only srun starts the others.
	if own.variable == "SLURM_PROCID" && own.rank == 0 && env["SLURM_STEP_ID"] == "" && group == nil {
		role.World = 0
	}
	if role.Job = jobOf(own.variable, env); own.variable == "" && role.Joining != nil && p.Joining.Job != "" {
		role.Job = join(p.Joining.Job, strconv.Itoa(role.Joining.Port))
	}
	return role
}
