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
	io, _ := os.ReadFile(p.path("io"))
	mainIO, _ := os.ReadFile(p.path("task", main, "io"))
	counters := Counters{
		State:   stat.State,
		Threads: stat.NumThreads,
		RSS:     uint64(stat.ResidentMemory()),
		VMSize:  uint64(stat.VirtualMemory()),
		CPU:     time.Duration(stat.UTime+stat.STime) * tick,
		IO:      bytesMoved(io),
		Stored:  field(io, "\nread_bytes:") + field(io, "\nwrite_bytes:"),
		MainIO:  bytesMoved(mainIO),
	}
	status, _ := os.ReadFile(p.path("status"))
	counters.MainSleeps = field(status, "\nvoluntary_ctxt_switches:")

	schedstat, _ := os.ReadFile(p.path("schedstat"))
	if times := bytes.Fields(schedstat); len(times) >= 2 && number(times[0]) > 0 {
		counters.MainCPU = time.Duration(number(times[0]))
	} else if own, _ := os.ReadFile(p.path("task", main, "stat")); len(own) > 0 {
		const utime, stime = 14, 15
		counters.MainCPU = time.Duration(statField(own, utime)+statField(own, stime)) * tick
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

// statField returns a field of a stat file, numbered as proc(5) does. The second, the name, may
// hold spaces and brackets.
func statField(stat []byte, n int) uint64 {
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:])
	if n-3 >= len(fields) {
		return 0
	}
	return number(fields[n-3])
}

func number(text []byte) uint64 {
	n, _ := strconv.ParseUint(string(text), 10, 64)
	return n
}

// OwnMemory returns our own resident and virtual size in bytes.
func OwnMemory() (rss, size uint64) {
	statm, _ := os.ReadFile("/proc/self/statm")
	if pages := bytes.Fields(statm); len(pages) >= 2 {
		size, rss = number(pages[0])*uint64(os.Getpagesize()), number(pages[1])*uint64(os.Getpagesize())
	}
	return rss, size
}
