package jobs

import (
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/engine/mesh/internal/byrank"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/collectives"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/threshold"
	"github.com/meshadmin/meshadmin/internal/evidence"
)

// Number is what records call a member: its rank or, in a job that has none, its place among the members.
func (j *Job) Number(p *Proc) int {
	if j.Ranked {
		return p.Rank
	}
	return slices.Index(j.Members, p)
}

// Member returns the one with a Number, or nil.
func (j *Job) Member(number int) *Proc { return j.byNumber.Of(number) }

// RecordsOf returns nil for a proc that has none.
func (j *Job) RecordsOf(p *Proc) *collectives.Rank {
	if j.Records == nil || j.Member(j.Number(p)) != p {
		return nil
	}
	return j.Records.Rank(j.Number(p))
}

// CreatedBy returns the last groups that a member has made. They are known before its first collective.
func (j *Job) CreatedBy(number int) []evidence.Creation {
	if p := j.Member(number); p != nil && p.Collectives != nil {
		return p.Collectives.Created
	}
	return nil
}

// readRecords takes those of the Flight Recorder or, if there are none, NCCL's counts.
func (j *Job) readRecords() {
	ranks := make([]*collectives.Rank, 0, len(j.Members))
	j.byNumber = byrank.New[Proc](len(j.Members))
	for i, p := range j.Members {
		if j.Ranked {
			i = p.Rank
		}
		if j.byNumber.Set(i, p); p.Collectives != nil && len(p.Collectives.Groups) > 0 {
			ranks = append(ranks, &collectives.Rank{Collectives: p.Collectives, Number: i, Final: !p.Live() || p.RecordsOnly})
		}
	}
	if i := slices.IndexFunc(j.Members, func(p *Proc) bool { return p.RAS != nil && p.RAS.Unread == nil }); i >= 0 && len(ranks) == 0 {
		locate, report := j.locator(), j.Members[i].RAS.Communicators
		ranks, j.Launched = collectives.FromLaunches(report, threshold.CountsStill, locate), map[*Proc]time.Duration{}
		for _, c := range Those(report, func(c evidence.Communicator) bool { return c.MovedWithin > 0 }) {
			for _, row := range Those(c.Ranks, func(row evidence.Launches) bool { return !row.Silent }) {
				if number, found := locate(row); found && (j.Launched[j.Member(number)] == 0 || c.MovedWithin < j.Launched[j.Member(number)]) {
					j.Launched[j.Member(number)] = c.MovedWithin
				}
			}
		}
	}
	if len(ranks) > 0 {
		j.Records = collectives.New(j.World, ranks)
	}
}

// locator finds the member that a row of NCCL's report is about. A pid that only one host has needs no address.
func (j *Job) locator() func(evidence.Launches) (int, bool) {
	byPID := map[int][]int{}
	for number, p := range j.byNumber.All() {
		pid := p.OwnPID
		if pid == 0 {
			pid = p.PID
		}
		byPID[pid] = append(byPID[pid], number)
	}
	return func(row evidence.Launches) (int, bool) {
		numbers := byPID[row.PID]
		if len(numbers) > 1 || j.Absent.Count() > 0 {
			numbers = Those(numbers, func(number int) bool {
				return isLoopback(row.Address) || slices.Contains(j.Member(number).Host.Addresses, row.Address)
			})
		}
		if len(numbers) != 1 {
			return 0, false
		}
		return numbers[0], true
	}
}
