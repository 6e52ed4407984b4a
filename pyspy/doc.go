// Package pyspy takes the stacks of Python processes with py-spy, and groups equal ones.
//
// Looking must not harm. A process that is stopped, traced or in uninterruptible sleep is
// read without being paused, and stays as it was. No signal is ever sent to a target. py-spy
// runs in a process group of its own and dies with its caller. A Target is paused for 5% of the time
// at most, beyond a first two seconds; after that, captures read it without a pause.
//
// # Invariants
//
// The labels are Monarch's. PS-6, PS-13 and PS-14 concern the gateway.
//
//   - PS-1: a Target is bound to one pid and start time for life. No request names a pid, and
//     a process that took the pid over is never reported.
//   - PS-2: a missing py-spy gives BinaryNotFound, with the places searched. Every other
//     failure gives Failed. A Result is exactly one of its three variants.
//   - PS-3: Config.Binary is tried first, if given. Only if it does not exist is py-spy looked
//     for on PATH, and then it always is. The last resort is the one beside this program.
//   - PS-4: py-spy is run with --json. Output that does not parse gives Failed.
//   - PS-5: Config.Timeout bounds a dump, its wait for a turn included. On expiry py-spy and
//     all that it started are killed and reaped, and Failed.Stderr says "timed out".
//   - PS-7: py-spy never runs on the caller's goroutine, so a caller can leave at any time,
//     and a dump that hangs holds up no other Target.
//   - PS-8: a worker makes one capture, hands it over and ends. It leaves no goroutine or
//     process behind.
//   - PS-9: dumps of one Target may overlap, and all succeed. A thread has only one tracer, so
//     captures take turns, and equal requests that wait for the same turn share it. A capture
//     always starts after every request that receives it.
//   - PS-10: a capture that does not pause its target can read torn memory, so it gets three
//     attempts, 100 ms apart, within the one deadline of PS-5.
//   - PS-11a: if py-spy exits 2 and names --native-all, it is run again at once without it.
//   - PS-11b: that run costs neither an attempt of PS-10 nor its pause.
//   - PS-11c: if it succeeds, the result warns "--native-all unsupported by this py-spy; fell
//     back to --native".
//   - PS-11d: if it fails, PS-10 applies as to any failure.
//   - PS-11e: later attempts of that capture do not offer --native-all again.
//   - PS-12: the agent itself can be dumped: Goroutines gives its stacks in the same shape.
package pyspy
