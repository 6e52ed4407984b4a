package threads

import "time"

// What counts as work. Rates are in bytes a second, and shares are of one core.
const (
	// Below chatterRate nothing is work: a poller reads a status file and logs a line.
	chatterRate = 2 << 10
	// Below bulkRate, what a napping thread or one that runs no Python moves may be heartbeats and metrics.
	bulkRate = 32 << 10
	// Below floodRate, writes may be a log: a retry prints a whole traceback, and the disk counts
	// a page for each synced line.
	floodRate = 256 << 10
	// Below clusterRate, what a framework's own compiled threads move may be its metrics.
	clusterRate = 1 << 20
	pageSize    = 4096

	// Above busyShare a thread computes, so that being seen at another line is progress. Below it,
	// a poller has been caught at its check.
	busyShare = 0.2
	// Above programShare a program below the proc computes.
	programShare = 0.1
	// pauseShare is the most that a sleeping thread spends on being paused and resumed.
	pauseShare = 0.05
	// onePoll is the most that a poller runs between two sleeps.
	onePoll = time.Millisecond

	// longestNap is the longest time limit of a wait that is taken for a pause between two attempts.
	longestNap = time.Minute
	// shortestSpan is the floor of a rate's denominator, because one log line in a short interval is no rate.
	shortestSpan = 250 * time.Millisecond
	// justStarted is the age up to which a process is at work by having started.
	justStarted = 3 * time.Second

	// samplesPerHang is how many stacks in each --hang-after follow a thread that runs and moves no data.
	samplesPerHang = 6
)

// Bounds on what is kept of one proc.
const (
	maxThreads  = 256
	maxPlaces   = 32 // a loop that rests at more is taken for work
	maxRecent   = 6
	maxMessages = 8
	maxHolds    = 32  // a job with more connections uses a library whose waits show in its stacks
	maxPoints   = 300 // five minutes at one reading a second
)
