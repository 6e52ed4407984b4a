package kernel

import (
	"bytes"
	"strconv"
	"time"
)

// stat is what we use of /proc/PID/stat. procfs reads all of it through fmt.Fscan, at several
// times the kernel's own cost.
type stat struct {
	state    string
	parent   int
	cpu      time.Duration
	threads  int
	start    uint64
	vmSize   uint64
	rssPages uint64
	// follower is set for a thread other than the first, which /proc shows under its id but does not list.
	follower bool
	exitCode uint64
}

func readStat(pid int) (stat, error) {
	return parseStat(readSmall("/proc/" + strconv.Itoa(pid) + "/stat"))
}

func parseStat(data []byte) (s stat, err error) {
	// Fields are numbered as in proc(5). The second, the name, may hold spaces and brackets.
	position := 2
	for text := range bytes.FieldsSeq(data[bytes.LastIndexByte(data, ')')+1:]) {
		switch position++; position {
		case 3:
			s.state = string(text)
		case 4:
			s.parent = int(number(text))
		case 14, 15:
			s.cpu += time.Duration(number(text)) * tick
		case 20:
			s.threads = int(number(text))
		case 22:
			s.start = number(text)
		case 23:
			s.vmSize = number(text)
		case 24:
			s.rssPages = number(text)
		case 38: // the signal that its parent gets when it ends
			s.follower = string(text) == "-1"
		case 52:
			s.exitCode = number(text)
		}
	}
	if position < 24 {
		return stat{}, ErrGone
	}
	return s, nil
}

func (s stat) alive() bool { return s.state != "Z" && s.state != "X" || s.threads > 1 }

func (p Process) stat() (stat, error) {
	s, err := readStat(p.PID)
	if err == nil && s.start != p.Start {
		return stat{}, ErrGone
	}
	return s, err
}
