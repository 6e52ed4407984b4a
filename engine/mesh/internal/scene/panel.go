package scene

import "slices"

// panelSize is how many of the ranks that wait at one place speak for them all.
const panelSize = 16

// Panel returns the part of NeedsBurst that should settle the matter, or nil if it takes them all.
//
// Where ranks stand outside a collective in which thousands have waited for long, a burst has only
// to confirm that those ranks do not move, and that somebody does wait for them.
func (sc *Scene) Panel() (panel []string) {
	spared := map[string]bool{}
	for _, job := range sc.Jobs {
		if len(job.Motionless) == 0 || len(job.Working) > 0 || len(sc.survey.Bursts) > 0 {
			continue
		}
		crowd := Those(job.Waiting, func(p *Proc) bool {
			return p.current && p.awaits == nil && p.WaitFor >= job.HangAfter && len(p.Actors) == 0
		})
		for _, group := range groupBy(crowd, func(p *Proc) string { return sc.key(p.Stack) }) {
			every := (len(group) + panelSize - 1) / panelSize
			for i, p := range group {
				spared[p.Ref] = i%every != 0
			}
		}
	}
	all := sc.NeedsBurst()
	if panel = slices.DeleteFunc(slices.Clone(all), func(proc string) bool { return spared[proc] }); len(panel) == len(all) {
		return nil
	}
	return panel
}

// PanelMoved reports whether a job of which only a panel was sampled has turned out to work.
func (sc *Scene) PanelMoved() bool {
	sampled := func(p *Proc) bool {
		_, total := sc.samples(p, 0)
		return total > 0
	}
	return slices.ContainsFunc(sc.Jobs, func(j *Job) bool {
		return len(j.Working) > 0 && slices.ContainsFunc(j.Members, sampled) &&
			slices.ContainsFunc(j.Waiting, func(p *Proc) bool { return !sampled(p) })
	})
}
