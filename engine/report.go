package engine

import "time"

// Verdict is the outcome of a diagnosis.
type Verdict string

// The verdicts.
const (
	Healthy      Verdict = "healthy"      // everything was seen, and nothing is wrong
	RootCause    Verdict = "root_cause"   // every step of each chain is confirmed by a fact
	Stuck        Verdict = "stuck"        // something is wrong that no chain explains
	Inconclusive Verdict = "inconclusive" // the budget, the deadline or blind spots leave it open
)

// ExitCode returns the exit status of a command that reports the verdict.
func (v Verdict) ExitCode() int {
	switch v {
	case Healthy:
		return 0
	case RootCause:
		return 1
	default:
		return 3
	}
}

// Report is the result of a diagnosis, as plain data. Its lists of components keep the order of the Spec.
type Report struct {
	Verdict Verdict
	// Summary is the answer in one sentence.
	Summary string
	// Reason says why the verdict is stuck or inconclusive, or why the search for further roots ended early.
	Reason     string
	RootCauses []Finding
	// Open are failing components that nothing explains and that are no roots: symptoms, and components whose
	// dependencies were not all examined. Those that gave the verdict come first.
	Open []Finding

	Strategy  Strategy
	ProbesRun int
	MaxProbes int
	Elapsed   time.Duration
	Deadline  time.Duration

	BlindSpots []BlindSpot
	Hints      []Hint
	Trail      []TrailEntry
	// Unexamined are the components that the diagnosis ended without settling.
	Unexamined []string
	// States has each component's state: one of its type, or "missing", "unhealthy", "idle" or "unknown".
	States map[string]string
	// Jobs has the verdict on each job, for a provider that knows jobs.
	Jobs []Job
	// Snapshot is all that the provider saw, as JSON, if it was asked to keep that.
	Snapshot []byte
}

// Finding is a failing component and what it brought down.
type Finding struct {
	Component string
	State     string
	// Resource is set if it differs from Component.
	Resource string
	// Chain starts with the component itself and ends with the symptom. Components that could not be seen are left out.
	Chain  []Step
	Advice string

	// The engine leaves these empty, for a provider that knows them.
	Reference   string
	Host        string
	PID         int
	Location    *Location
	Job, Thread string
	// Certainty is "proven" or "likely", and Evidence says in sentences how that is known.
	Certainty string
	Evidence  []string
	// Fault is equal for the findings of one fault, also in later diagnoses. Since is when it began.
	Fault string
	Since time.Time
	// Until is when it ended, or zero while it lasts.
	Until time.Time
}

// Step is one component of a chain.
type Step struct {
	Component string
	State     string
}

// Location is a place in source code.
type Location struct {
	File     string
	Line     int
	Function string
}

// BlindSpot is a fact that could not be had.
type BlindSpot struct {
	Component string
	Fact      string
	Status    Status
	Note      string
}

// Hint says what became of a suspect.
type Hint struct {
	// Suspect is the suspect as it was given.
	Suspect string
	// Outcome is "confirmed as root", "appeared mid-chain; real root was <component>" or "ignored (not on root chain)".
	Outcome string
}

// TrailEntry is one call of the provider.
type TrailEntry struct {
	Component string
	// Resource is set if it differs from Component.
	Resource string
	Fact     string
	// Value is nil, a bool, a finite number or a string of bounded length.
	Value  any
	Status Status
	Note   string
	// More counts the other facts that the call returned.
	More    int
	Elapsed time.Duration
}
