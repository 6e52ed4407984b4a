// Package launch is `meshadmin run`: a thin parent of the user's command that only relays.
//
//	run ─┬─ the command, in run's own process group, on run's own terminal
//	     └─ keeper ── agent ── py-spy
//
// The agent is a process of its own, so that nothing it does can reach the job. The keeper starts
// it again when it dies. The keeper also outlives the run that started it if others share the
// agent, which makes it the one process that all their interpreters can grant ptrace to.
//
// Only run itself ever signals the job, and for a hang only under --on-hang stop.
package launch
