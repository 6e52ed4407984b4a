// This example is a pool with one worker, both published as actors.
//
//	go build -o pool ./examples/publish/go
//	meshadmin run -- ./pool -hang-at 20
//	meshadmin tree
package main

import (
	"flag"
	"fmt"
	"log"
	"time"

	"github.com/meshadmin/meshadmin/agent/publish"
)

var (
	total  = flag.Int("jobs", 1000, "how many jobs to run")
	hangAt = flag.Int("hang-at", -1, "the job at which the worker hangs")
	failAt = flag.Int("fail-at", -1, "the job at which the worker fails")
)

func main() {
	flag.Parse()
	publish.Attr("jobs", *total)
	jobs := make(chan int, *total)
	for job := range *total {
		jobs <- job
	}
	close(jobs)

	pool := publish.NewActor("pool", "Pool", nil)
	worker := publish.NewActor("worker", "Indexer", pool)
	for job := range jobs {
		worker.SetQueueDepth(len(jobs))
		if err := index(worker, job); err != nil {
			worker.Fail(err)
			pool.FailFrom(worker, fmt.Errorf("no worker is left: %w", err))
			log.Fatal(err)
		}
	}
	worker.Stop("no more jobs")
	pool.Stop("")
}

func index(worker *publish.Actor, job int) error {
	defer worker.Handle("index")()
	worker.Attr("job_id", job)
	switch job {
	case *failAt:
		return fmt.Errorf("job %d is corrupt", job)
	case *hangAt:
		time.Sleep(time.Hour)
	}
	time.Sleep(20 * time.Millisecond)
	return nil
}
