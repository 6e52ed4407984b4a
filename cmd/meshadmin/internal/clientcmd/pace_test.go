package clientcmd

import (
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

func TestPaceHasAPlotOnlyAtATerminal(t *testing.T) {
	began := time.Date(2030, 1, 1, 3, 0, 0, 0, time.UTC)
	found := dto.Pace{
		Job: "train\x1b[2J", From: began, To: began.Add(time.Minute), Basis: "records", Summary: "rank1 lags", Evidence: []string{"b/gpu1 is throttled"},
		Rates: []float64{20, 20, -1, 10}, BlindSpots: []string{"rank2: no agent answers"},
		Ranks: []dto.RankPace{
			{Rank: 1, Host: "b", DelayShare: 0.2, WaitShare: 0.1, Delays: []float64{0, 0.25, -1, 0.5}, Location: &dto.Location{File: "/job/train.py", Line: 41, Function: "load"}},
			{Rank: 0, Host: "a", WaitShare: 0.3, Delays: []float64{0.01, 0, -1, 0}}, {Rank: 2, Host: "c", Unmeasured: true},
		},
	}
	var plotted, plain strings.Builder
	_, _ = printPace(&plotted, found, true), printPace(&plain, found, false)
	const want = `rank1 lags
  - b/gpu1 is throttled

Job train\x1b[2J from 2030-01-01 03:00:00 to 03:01:00 UTC, by records:
RANK  HOST  DELAY  WAITING  DELAY, 0 TO 50%  WHERE
1     b     20.0%  10.0%    ▁▅ █             load (train.py:41)
0     a     0.0%   30.0%    ▁▁ ▁
2     c     ?      ?
                            ██ ▅             collectives a second, 0 to 20
Not seen: rank2: no agent answers
`
	if plotted.String() != want {
		t.Errorf("got\n%s", plotted.String())
	}
	if !strings.Contains(plain.String(), "\n1     b     20.0%  10.0%    load (train.py:41)\n") || strings.ContainsAny(plain.String(), "▁█") {
		t.Errorf("got\n%s", plain.String())
	}
}
