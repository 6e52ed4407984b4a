// Package publish shows a workload's actors and attrs in meshadmin.
//
//	publish.Attr("version", version)
//	worker := publish.NewActor("worker", "Indexer", nil)
//	defer worker.Stop("")
//	for job := range jobs {
//		worker.SetQueueDepth(len(jobs))
//		done := worker.Handle("index")
//		index(job)
//		done()
//	}
//
// A publish is a write to memory that is shared with the agent. No call waits for the agent
// or panics, and none needs an agent to be there. All are safe for concurrent use. On
// systems other than Linux they do nothing. docs/publishing.md gives the limits.
package publish
