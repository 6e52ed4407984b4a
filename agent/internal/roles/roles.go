// Package roles decides which procs are ranks, which launched them and which merely inherited a
// rank's variables. It does no I/O.
package roles

import (
	"maps"

	"github.com/meshadmin/meshadmin/agent/internal/hook"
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
	Joined  *hook.Group
}

// Role is the verdict about one proc.
type Role struct {
	Kind   Kind
	Script string

	// For a rank.
	Rank, World int
	Job         string
	Rendezvous  string

	// For a child.
	Of *Proc
}

// Assign gives each proc its role. A proc's parent must be in the list.
func Assign(procs []*Proc) map[*Proc]Role {
	launcher := map[*Proc]bool{}
	for _, p := range procs {
		launcher[p] = launcher[p] || isKnownLauncher(p.Command)
		if p.hasOwnRank() {
			for above := p.Parent; above != nil; above = above.Parent {
				// Under Lightning, rank 0 starts the others and is a rank all the same.
				launcher[above] = launcher[above] || above.Joined == nil
			}
		}
	}
	isRank := func(p *Proc) bool {
		if launcher[p] {
			return false
		}
		// A launcher may set each rank's variables in its own environment before starting it.
		given := launcher[p.Parent] && p.claim().variable != "" && p.claim() != claimOf(p.Parent.Started)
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
		role.Script = scriptOf(p.Command)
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

// hasOwnRank reports whether the proc has a rank that it did not just inherit.
func (p *Proc) hasOwnRank() bool {
	own := p.claim()
	inherited := false
	for above := p.Parent; above != nil; above = above.Parent {
		if p.Joined != nil && above.Joined != nil {
			return p.Joined.World == above.Joined.World && p.Joined.Rank != above.Joined.Rank
		}
		if !isWrapper(above.Command) {
			inherited = inherited || own == above.claim() || own == claimOf(above.Started)
		}
	}
	if p.Joined != nil && (p.Joined.World > 1 || own.variable == "") {
		return true
	}
	return own.variable != "" && !inherited
}

func (p *Proc) rankRole() Role {
	env := p.environment()
	own := claimOf(env)
	role := Role{Kind: Rank, Rank: own.rank, World: own.world, Rendezvous: env["MASTER_ADDR"]}
	if started := claimOf(p.Started); started.variable != "" && started.rank == own.rank && started.world == own.world {
		own, env = started, p.Started
	}
	if p.Joined != nil && (p.Joined.Rank != own.rank || p.Joined.World != own.world) {
		role.Rank, role.World = p.Joined.Rank, p.Joined.World
		own, env = claim{}, p.environment()
	}
	role.Job = jobOf(own.variable, env)
	return role
}
