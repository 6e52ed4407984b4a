package kernel

import (
	"bytes"
	"os"
	"strconv"
	"time"
)

// Counters is one cheap reading of a process. The Main fields are those of its first thread,
// which runs the program; a heartbeat on another thread says nothing about that one.
type Counters struct {
	State   string // as ps shows it: R, S, D, T, t
	Threads int
	RSS     uint64
	VMSize  uint64
	CPU     time.Duration
	IO      uint64 // bytes read and written; send and recv are not counted
	Stored  uint64 // bytes from and for the disk, in whole pages: the only trace of a mapped file

	MainCPU    time.Duration
	MainSleeps uint64 // voluntary context switches
	MainIO     uint64
}

// Counters reads the process's counters. Those that it may not read stay zero.
func (p Process) Counters() (Counters, error) {
	stat, err := p.stat()
	if err != nil {
		return Counters{}, err
	}
	main := strconv.Itoa(p.PID)
	io := readSmall(p.path("io"))
	counters := Counters{
		State:      stat.state,
		Threads:    stat.threads,
		RSS:        stat.rssPages * uint64(os.Getpagesize()),
		VMSize:     stat.vmSize,
		CPU:        stat.cpu,
		IO:         bytesMoved(io),
		Stored:     field(io, "\nread_bytes:") + field(io, "\nwrite_bytes:"),
		MainIO:     bytesMoved(readSmall(p.path("task", main, "io"))),
		MainSleeps: field(readSmall(p.path("status")), "\nvoluntary_ctxt_switches:"),
	}
	if ran, _, _ := bytes.Cut(readSmall(p.path("schedstat")), []byte(" ")); number(ran) > 0 {
		counters.MainCPU = time.Duration(number(ran))
	} else if own, err := parseStat(readSmall(p.path("task", main, "stat"))); err == nil {
		counters.MainCPU = own.cpu
	}
	return counters, nil
}

func bytesMoved(data []byte) uint64 {
	return field(data, "rchar:") + field(data, "wchar:")
}

// field returns the number that follows a key in a file of "key value" lines.
func field(data []byte, key string) uint64 {
	_, rest, _ := bytes.Cut(data, []byte(key))
	value, _, _ := bytes.Cut(rest, []byte("\n"))
	return number(bytes.TrimSpace(value))
}

func number(text []byte) uint64 {
	n, _ := strconv.ParseUint(string(text), 10, 64)
	return n
}

// OwnMemory returns our own resident and virtual size in bytes.
func OwnMemory() (rss, size uint64) {
	if pages := bytes.Fields(readSmall("/proc/self/statm")); len(pages) >= 2 {
		size, rss = number(pages[0])*uint64(os.Getpagesize()), number(pages[1])*uint64(os.Getpagesize())
	}
	return rss, size
}
