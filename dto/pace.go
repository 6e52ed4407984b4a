package dto

import "time"

// Pace says who slowed a job over a stretch of time.
type Pace struct {
	Job  string    `json:"job"`
	From time.Time `json:"from" description:"The stretch begins here, which is later than was asked for if nothing earlier is known."`
	To   time.Time `json:"to"`

	Basis    string   `json:"basis" enum:"records,samples,none" description:"What says how long the ranks waited: the records of their collectives, or samples of their stacks."`
	Pattern  string   `json:"pattern" enum:"balanced,rank,host,moving,job,unknown" description:"Whether the time was lost to single ranks, to whole hosts, to pauses that move from rank to rank, or by the job as a whole."`
	Summary  string   `json:"summary"`
	Evidence []string `json:"evidence,omitempty" description:"Sentences on the job's rate, and on throttled GPUs and lossy ports."`

	ColumnMS int64      `json:"column_ms" description:"The time that each number of rates and delays stands for."`
	Rates    []float64  `json:"rates,omitempty" description:"The typical rank's collectives a second in each column, or -1 where that is not known."`
	Ranks    []RankPace `json:"ranks" nullable:"false" description:"The worst first."`

	BlindSpots []string `json:"blind_spots,omitempty" description:"What could not be measured, and why."`
}

// RankPace is one rank's part of a [Pace].
type RankPace struct {
	Rank      int    `json:"rank"`
	Host      string `json:"host"`
	Reference string `json:"reference"`

	DelayShare float64 `json:"delay_share" description:"The share of the job's time that was lost to this rank: how much longer than it the typical other rank waited. Ranks that are late together each have the whole loss."`
	Unmeasured bool    `json:"unmeasured,omitempty" description:"Nothing is known of its waits, so its delay_share of 0 means nothing."`
	WaitShare  float64 `json:"wait_share" description:"The share of the time that it spent in collectives itself."`
	Rate       float64 `json:"collectives_per_second,omitempty"`

	Since    time.Time `json:"since,omitzero" description:"When its longest lag began. Absent if it lagged by no more than chance."`
	Until    time.Time `json:"until,omitzero" description:"When that ended. Absent if it goes on."`
	Location *Location `json:"location,omitempty" description:"The line of the user's own code at which it spends the difference."`
	Delays   []float64 `json:"delays,omitempty" description:"Its delay_share in each column, or -1 where that is not known."`
}
