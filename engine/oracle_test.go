package engine

import (
	"flag"
	"maps"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// TestMain fixes the seed, so that a run can be repeated. The flags -rapid.seed and -rapid.checks still override it.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "300", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// truth returns how the component really fails, whether or not that can be seen.
func (c *randomComponent) truth() (randomState, bool) {
	if c.status == StatusNotFound {
		return randomState{name: "missing"}, true
	}
	broken := slices.ContainsFunc(c.typ.rules, func(rule formula) bool { return !rule.holds(c.facts) })
	for _, state := range c.typ.states {
		if state.when.holds(c.facts) {
			return state, broken || len(state.canCause) > 0
		}
	}
	return randomState{name: "unhealthy"}, broken
}

func (c *randomComponent) seenFailing() bool {
	_, fails := c.truth()
	return fails && c.status != StatusForbidden
}

// options are the ways in which the component may be failing, for all that can be seen.
func (c *randomComponent) options() []randomState {
	switch state, fails := c.truth(); {
	case c.status == StatusForbidden && len(c.typ.rules) > 0:
		return append(slices.Clone(c.typ.states), randomState{name: "unhealthy"})
	case c.status == StatusForbidden:
		return slices.DeleteFunc(slices.Clone(c.typ.states), func(s randomState) bool { return len(s.canCause) == 0 })
	case fails:
		return []randomState{state}
	}
	return nil
}

func (c *randomComponent) activeNeeds() (needs []*randomComponent) {
	for _, e := range c.needs {
		if e.guard == nil || c.status != StatusOK || e.guard.holds(c.facts) {
			needs = append(needs, e.to)
		}
	}
	return needs
}

func (c *randomComponent) needed() bool {
	return len(c.dependents) == 0 || slices.ContainsFunc(c.dependents, func(above *randomComponent) bool {
		return above.needed() && slices.Contains(above.activeNeeds(), c)
	})
}

func (s randomState) leadsTo(effect randomState) bool {
	triggered := slices.ContainsFunc(s.canCause, func(label string) bool { return slices.Contains(effect.triggers, label) })
	return effect.name != "missing" && (s.name == "missing" || len(effect.triggers) == 0 || triggered)
}

// explainers tries every path down from a component in a state, and returns the failing components that end one.
func (c *randomComponent) explainers(state randomState) (found []*randomComponent) {
	for _, below := range c.activeNeeds() {
		for _, option := range below.options() {
			switch {
			case !option.leadsTo(state):
			case below.seenFailing():
				found = append(found, below)
			default:
				found = append(found, below.explainers(option)...)
			}
		}
	}
	return found
}

func (c *randomComponent) causes() []*randomComponent { return c.explainers(c.options()[0]) }

func (c *randomComponent) leadsDownTo(roots []string) bool {
	return slices.Contains(roots, c.name) || slices.ContainsFunc(c.causes(), func(below *randomComponent) bool { return below.leadsDownTo(roots) })
}

func (s randomSystem) oracle() (verdict Verdict, roots []string) {
	verdict = Healthy
	for _, c := range s {
		switch {
		case !c.needed():
		case c.seenFailing() && len(c.causes()) == 0:
			roots = append(roots, c.name)
		case len(c.options()) > 0:
			verdict = Inconclusive
		}
	}
	if len(roots) > 0 {
		verdict = RootCause
	}
	return verdict, roots
}

func rootNames(report *Report) (names []string) {
	for _, finding := range report.RootCauses {
		names = append(names, finding.Component)
	}
	return names
}

func diagnoseRandom(t *rapid.T, system randomSystem, w world, options Options) *Report {
	for _, suspect := range rapid.SliceOfN(rapid.SampledFrom(system), 0, 2).Draw(t, "suspects") {
		options.Suspects = append(options.Suspects, suspect.name)
	}
	report, err := Diagnose(t.Context(), system.compile(t), w, options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// checkRoots holds each root and each step of its chain against the oracle.
func checkRoots(t *rapid.T, system randomSystem, report *Report) {
	_, roots := system.oracle()
	for _, finding := range report.RootCauses {
		if !slices.Contains(roots, finding.Component) || finding.Chain[0] != (Step{finding.Component, finding.State}) {
			t.Fatalf("%s: %s, but the roots are %v", report.Strategy, answer(report), roots)
		}
		for i, step := range finding.Chain {
			c := system.named(step.Component)
			if !c.seenFailing() || !c.needed() || i > 0 && !slices.Contains(c.causes(), system.named(finding.Chain[i-1].Component)) {
				t.Fatalf("%s: the step %v of %s is not confirmed", report.Strategy, step, answer(report))
			}
			if state, _ := c.truth(); state.name != step.State {
				t.Fatalf("%s: %v is really %s", report.Strategy, step, state.name)
			}
		}
	}
}

func TestEN3_AnswersAgreeWithTheOracle(t *testing.T) {
	verdicts := map[Verdict]int{}
	rapid.Check(t, func(t *rapid.T) {
		system := drawSystem(t, false)
		verdict, roots := system.oracle()
		verdicts[verdict]++
		bfs := diagnoseRandom(t, system, system.world(), Options{Strategy: BFS})
		if bfs.Verdict != verdict || !slices.Equal(rootNames(bfs), roots) || len(bfs.Unexamined) > 0 {
			t.Fatalf("bfs: %s, want %s with %v", answer(bfs), verdict, roots)
		}
		checkRoots(t, system, bfs)

		occam := diagnoseRandom(t, system, system.world(), Options{Strategy: Occam})
		if occam.Verdict != verdict || occam.ProbesRun > bfs.ProbesRun {
			t.Fatalf("occam: %s in %d probes, want %s in at most %d", answer(occam), occam.ProbesRun, verdict, bfs.ProbesRun)
		}
		checkRoots(t, system, occam)
		for _, c := range system {
			if len(c.dependents) == 0 && c.seenFailing() && !c.leadsDownTo(rootNames(occam)) {
				t.Fatalf("occam: %s gives the top %s no root", answer(occam), c.name)
			}
			if slices.Contains(roots, c.name) && !slices.Contains(rootNames(occam), c.name) && len(occam.Unexamined) == 0 {
				t.Fatalf("occam: %s leaves out %s without saying that it did not look", answer(occam), c.name)
			}
		}
	})
	if len(verdicts) < 3 {
		t.Errorf("the random systems gave only %v", verdicts)
	}
}

func TestEN3_ABudgetNeverChangesAnAnswer(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		system := drawSystem(t, false)
		report := diagnoseRandom(t, system, system.world(), Options{
			Strategy:  rapid.SampledFrom([]Strategy{Occam, BFS}).Draw(t, "strategy"),
			MaxProbes: rapid.IntRange(1, 12).Draw(t, "budget"),
		})
		verdict, roots := system.oracle()
		if report.ProbesRun > report.MaxProbes || report.Verdict != verdict && report.Reason != "budget exhausted" {
			t.Fatalf("%s (%s) in %d probes, want %s", answer(report), report.Reason, report.ProbesRun, verdict)
		}
		for _, name := range rootNames(report) {
			if !slices.Contains(roots, name) {
				t.Fatalf("%s, but the roots are %v", answer(report), roots)
			}
		}
	})
}

func TestEN5_HiddenFactsNeverAccuseOrAcquit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		system := drawSystem(t, false)
		for _, c := range system {
			c.status = StatusOK
		}
		w := system.world()
		for _, key := range slices.Sorted(maps.Keys(w)) {
			w[key] = rapid.SampledFrom([]any{w[key], w[key], w[key], StatusForbidden, StatusTransient, "garbage"}).Draw(t, key)
		}
		report := diagnoseRandom(t, system, w, Options{Strategy: rapid.SampledFrom([]Strategy{Occam, BFS}).Draw(t, "strategy")})
		if verdict, _ := system.oracle(); report.Verdict == Healthy && verdict != Healthy {
			t.Fatalf("healthy, but the truth is %s", verdict)
		}
		if report.Verdict == Inconclusive && len(report.BlindSpots) == 0 {
			t.Fatalf("inconclusive (%s) with no blind spot", report.Reason)
		}
		for _, finding := range slices.Concat(report.RootCauses, report.Open) {
			for _, step := range finding.Chain {
				if _, fails := system.named(step.Component).truth(); !fails {
					t.Fatalf("%s names the healthy %s", answer(report), step.Component)
				}
			}
		}
	})
}
