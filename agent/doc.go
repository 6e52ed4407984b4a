// Package agent is the host agent: a member of the mesh that watches one machine's procs, answers
// for them, and passes on questions about other hosts.
//
// An agent only reads. No call carries a pid, and none can start, signal or stop a workload.
package agent
