package mesh

import (
	"fmt"
	"maps"
	"slices"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/scene"
)

// providerName is what a model calls us.
const providerName = "mesh"

// part says what in the mesh a component stands for.
type part struct {
	kind  string // the name of its type
	key   string // of the job, proc, host or actor
	short string // what a person calls it
	rank  int    // for a rank of the job that nobody has seen, else -1
}

// cast holds the parts by component name. A short name that several share is told apart there.
type cast map[string]part

// builder turns a scene into components.
type builder struct {
	components []engine.Component
	cast       cast
	names      map[any]string // by job, proc or host
	taken      map[string]bool
}

func (b *builder) add(thing any, p part, qualifier string) (name string, index int) {
	name = p.short
	for n := 1; b.taken[name]; n++ {
		if name = fmt.Sprintf("%s (%s)", p.short, qualifier); n > 1 {
			name = fmt.Sprintf("%s (%s, %d)", p.short, qualifier, n)
		}
	}
	b.taken[name], b.cast[name], b.names[thing] = true, p, name
	b.components = append(b.components, engine.Component{Name: name, Type: Types()[p.kind], Provider: providerName})
	return name, len(b.components) - 1
}

func (b *builder) depend(index int, while string, on ...string) {
	if len(on) > 0 {
		b.components[index].Depends = append(b.components[index].Depends, engine.Dependency{On: on, While: while})
	}
}

func build(sc *scene.Scene, taken map[string]bool) *builder {
	b := &builder{cast: cast{}, names: map[any]string{}, taken: taken}
	for _, host := range sc.Hosts {
		b.add(host, part{hostType, host.Ref, host.Name, -1}, host.Ref)
	}
	for _, job := range sc.Jobs {
		_, index := b.add(job, part{jobType, job.Key, "job", -1}, job.Name)
		// A lost host takes its ranks with it. A full disk matters only to the proc that writes to it.
		lost := map[string]bool{}
		var needs []string
		for _, p := range slices.Concat(job.Members, job.Launchers) {
			needs = append(needs, b.addProc(p))
			if !p.Host.Answers() {
				lost[b.names[p.Host]] = true
			}
		}
		for _, rank := range job.Absent {
			name, _ := b.add(nil, part{procType, job.Key, fmt.Sprint("rank", rank), rank}, job.Name)
			needs = append(needs, name)
		}
		b.depend(index, "", needs...)
		for _, host := range slices.Sorted(maps.Keys(lost)) {
			b.depend(index, "", host)
		}
	}
	// The jobs come first, and so lead the trail.
	b.components = slices.Concat(b.components[len(sc.Hosts):], b.components[:len(sc.Hosts)])
	return b
}

func (b *builder) addProc(p *scene.Proc) string {
	if name, added := b.names[p]; added {
		return name
	}
	name, index := b.add(p, part{procType, p.Key, p.Name, -1}, fmt.Sprintf("%s, pid %d", p.Host.Name, p.PID))
	var children, actors []string
	if !p.IsLauncher() {
		for _, child := range p.Children {
			if child.Rank < 0 && child.Job == p.Job {
				children = append(children, b.addProc(child))
			}
		}
	}
	for _, actor := range p.Actors {
		actorName, _ := b.add(nil, part{actorType, scene.Key(actor.Ref), p.Name + "/" + actor.Name, -1}, p.Host.Name)
		if actor.Explains() {
			actors = append(actors, actorName)
		}
	}
	b.depend(index, "stack == child | error == child | error == lost_peer", children...)
	b.depend(index, "", actors...)
	if len(p.FullDisks) > 0 {
		b.depend(index, "no_room == true", b.names[p.Host])
	}
	return name
}

// stale reports whether the mesh now has something that matters and that the model lacks.
func (p *Provider) stale() bool {
	modelled := map[part]bool{}
	for _, part := range p.cast {
		modelled[part] = true
	}
	for _, now := range build(p.scene, map[string]bool{}).cast {
		// Loader workers come and go all the time, and a new one matters only if it has failed.
		proc := p.scene.Proc(now.key)
		minor := now.kind == actorType || now.kind == procType && now.rank < 0 && proc.Rank < 0 && proc.Parent != nil && !proc.Failed()
		if !modelled[now] && !minor {
			return true
		}
	}
	return false
}
