// Package threshold holds every number that a live diagnosis goes by. What counts as work is decided
// by the agents, in agent/internal/collect/threads.
package threshold

import (
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// HangAfter applies if nobody was given a --hang-after.
const HangAfter = 30 * time.Second

// Recent is how lately a thread that others wait for must have moved to count as working. Agents go by it too.
func Recent(hangAfter time.Duration) time.Duration { return evidence.Recent(hangAfter) }

// Lately is the same where nobody waits. A program by itself pauses more often than one in step with others.
func Lately(hangAfter time.Duration) time.Duration { return min(10*time.Second, hangAfter/2) }

// Period is the shortest sleep of a loop that runs a job now and then. A shorter one is taken for polling.
func Period(hangAfter time.Duration) time.Duration { return hangAfter / 2 }

// Step is how long a waiter is given to come out of its wait, between the recordings that call a rank slow.
func Step(hangAfter time.Duration) time.Duration {
	return min(max(hangAfter/6, 1500*time.Millisecond), 10*time.Second)
}

// Waits.
const (
	// LongSleep is longer than anybody who waits for a sleeper means to.
	LongSleep = 5 * time.Minute
	// Computing is the share of a core above which threads that run no Python are at work.
	Computing = 0.25
	// Errand is how long before its standstill a proc may have started a child that it now polls for.
	// The readings and the sample that find it still take that long.
	Errand = 2 * time.Second
	// Backlog is how long before a wait began its feeder may have died: the queue first has to drain.
	Backlog = time.Minute
)

// The order of failures.
const (
	// HeadStart is for a death, which is noticed only once the process is gone, by when its peers may have raised.
	HeadStart = 250 * time.Millisecond
	// Together is how close failures that are alike must be to count as one event.
	Together = time.Second
	// Unwinding is for a rank that closes its connections while its own exception is still on its way up.
	Unwinding = 2 * time.Second
	// Shutdown is how much longer a culprit may take to exit than a survivor, or mpirun to end the rest.
	Shutdown = 5 * time.Second
	// ChildPoll is how soon a parent notices a child's death.
	ChildPoll = 10 * time.Second
	// Restart is how long the last host of a job may go on losing peers after the first has restarted.
	Restart = 30 * time.Second
	// Watchdog is shorter than any time-out of a collective, and longer than a wait in which a rank aborts by chance.
	Watchdog = 5 * time.Second
	// Tick is the resolution of a start time.
	Tick = 20 * time.Millisecond
)

// Collectives and devices.
const (
	// CountsStill is how long NCCL's counts must have stood still to be compared. An agent waits as long for a second report.
	CountsStill = time.Second
	// DeviceLead is how long before a fault an error of a device may explain it.
	DeviceLead = time.Minute
	// OtherRun is how much older than the rest a dump may be. A rank that hangs stops only a step before its peers.
	OtherRun = time.Hour
)

// Agents that restart.
const (
	// Discovery is how long a new agent may take to hear from its runs and find their procs.
	Discovery = 5 * time.Second
	// Comeback is how long an agent that has left a running job is expected back.
	Comeback = time.Minute
)

// Rediscovery is how long a new agent may take to see a hang. Its clocks need hang-after, and until it
// knows the places of a loop, each new one sets them back.
func Rediscovery(hangAfter time.Duration) time.Duration { return Discovery + 2*hangAfter }

// Pace.
const (
	// Slow is the share of their time that the others must lose to a rank. rules/*.yaml says the same.
	Slow = 0.5
	// FewestSamples of a second's fifty say anything about a share.
	FewestSamples = 10
	// AgentsMemory is how far back an agent's history goes, at least.
	AgentsMemory = 4 * time.Minute

	// Lagging is the share of a job's time from which a rank is said to hold it up. Balanced ranks stay under 3%.
	Lagging = 0.04
	// Pause is the share of one step of a history that a rank does not lose or gain by chance.
	Pause = 0.1
	// LeastLost is the least that a lag must have cost, and MuchLost a cost that counts however long the stretch is.
	LeastLost, MuchLost = 500 * time.Millisecond, 3 * time.Second
	// Slower is the fall in a job's rate that is worth telling. Machines drift by less.
	Slower = 0.15
	// FewestSteps of a history make a trend.
	FewestSteps = 5
	// StillLags is how long after the end of its history a rank that lagged then is taken to do so still.
	StillLags = 10 * time.Second
	// Sure and Likely are in standard errors. Time that is lost is spent at some line, so the best one needs less.
	Sure, Likely = 3, 2
	// SampleShares is enough samples to find the line at which a rank spends a tenth of each step.
	SampleShares = 2 * time.Second
	// SamplesHold is how long those say where a rank is slow, as long as it has been slow ever since.
	SamplesHold = 2 * time.Minute
	// Columns is the default width of a plot.
	Columns = 60
	// HistoryPatience is how long a snapshot waits for the ranks' histories.
	HistoryPatience = 3 * time.Second
)

// Bounds.
const (
	// MostUnwound is for one look: unwinding pauses a proc, and takes a core for a moment.
	MostUnwound = 8
	// MostNamed references fit in a URL with ease. Beyond that, all procs are asked for.
	MostNamed = 64
	// MostUnfolded procs of a job each have a component, which costs the engine some kilobytes.
	MostUnfolded = 128
	// MostLocated ranks that lag are sampled for their lines at a time.
	MostLocated = 8
	// MostPoints is for the histories of all ranks together, which get longer steps in a large job. A snapshot holds fewer.
	MostPoints, MostSavedPoints, MostSavedSteps = 2 << 20, 1 << 20, 720
	// MostLooks bounds the calls of one diagnosis. Each may call for another, as a sample shows a line worth unwinding.
	MostLooks = 9
	// MostRanks keeps sums of what a workload's WORLD_SIZE claims from overflowing.
	MostRanks = 1<<31 - 1
	// MostAbsent ranks that nobody has seen are each a component. The rest of each job's are one together.
	MostAbsent = 1024
)
