// Package actors is the agent's side of publishing: it turns what a workload has published
// into attrs and actor nodes.
//
// A workload keeps its whole state in shared memory (see package board), and hands that over
// a Unix socket to Serve. A Registry reads it at query time. So a publish shows at once and
// outlives its process, and the agent spends nothing on a workload that publishes fast, nor
// more memory on one that publishes much.
//
// The board is the workload's to write, and nothing in it is trusted. It is read with pread
// and never mapped, and every record is checked.
package actors
