package evidence

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// PaceKept is how far back an agent keeps the history of a rank.
const PaceKept = time.Hour

// Pace sums up how a rank has lately been taking its steps.
type Pace struct {
	Kept bool    `json:"kept,omitempty" description:"Its agent has a history of it."`
	Rate float64 `json:"rate,omitempty" description:"Collectives a second, over the last hang-after."`
	// Timed records are read only now and then. Drift says whether what they showed still holds.
	Timed   bool    `json:"timed,omitempty" description:"Recent records say how long its collectives took."`
	Coarse  bool    `json:"coarse,omitempty" description:"Those times are the host's and not its GPU's, so a rank that is slow on its GPU does not show."`
	Waiting float64 `json:"waiting,omitempty" description:"The share of the time that it spent in them, over the last hang-after that they cover."`
	Drift   float64 `json:"drift,omitempty" description:"The present rate, divided by the rate in that time."`
}

// History is the pace of a rank over time.
type History struct {
	Start   time.Time     `json:"start" description:"When the first step of each series begins."`
	Step    time.Duration `json:"step_ns"`
	Rates   Series        `json:"rates,omitempty" description:"Collectives a second in each step, with commas between. One that is not known is empty."`
	Waiting Series        `json:"waiting,omitempty" description:"Likewise, the share of the time that it spent in collectives."`
	// Profiles have only the frames that tell a wait, and the user's innermost one.
	Profiles []Profile `json:"profiles,omitempty" description:"The samples that were taken of the thread that takes its steps."`
}

// Profile is the samples of one stretch of time.
type Profile struct {
	At      time.Time     `json:"at" description:"When it began."`
	Lasted  time.Duration `json:"lasted_ns"`
	Samples Recording     `json:"samples"`
}

// Series is numbers as text, which takes a tenth of the memory of a list while it is being read.
type Series string

// SeriesOf keeps three digits of each value. NaN stands for one that is not known.
func SeriesOf(values []float64) Series {
	text, known := make([]byte, 0, 5*len(values)), 0
	for i, value := range values {
		if i > 0 {
			text = append(text, ',')
		}
		if !math.IsNaN(value) {
			text = strconv.AppendFloat(text, math.Round(value*1000)/1000, 'g', 3, 64)
			known = len(text)
		}
	}
	return Series(text[:known])
}

// Len counts the values of a series that is not empty.
func (s Series) Len() int { return strings.Count(string(s), ",") + 1 }

// Values gives NaN for one that is not known, or is damaged.
func (s Series) Values() []float64 {
	if s == "" {
		return nil
	}
	values := make([]float64, 0, s.Len())
	for text := range strings.SplitSeq(string(s), ",") {
		value := math.NaN()
		if text != "" {
			if read, err := strconv.ParseFloat(text, 32); err == nil && read >= 0 && !math.IsInf(read, 0) {
				value = read
			}
		}
		values = append(values, value)
	}
	return values
}
