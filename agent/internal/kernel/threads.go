package kernel

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"time"
)

// Thread is one cheap reading of a thread.
type Thread struct {
	State  string // as ps shows it
	CPU    time.Duration
	Sleeps uint64 // voluntary context switches
	IO
	Call Call

	turns uint64 // how often it has had a core, or 0 if the kernel does not say
	epoll largeSet
}

// Thread reads a thread, and reports whether it is still there. One that has not run since the
// reading before costs one file.
func (p Process) Thread(tid int, before Thread) (Thread, bool) {
	task := "task/" + strconv.Itoa(tid)
	t := Thread{epoll: before.epoll}
	if fields := bytes.Fields(readSmall(p.path(task, "schedstat"))); len(fields) >= 3 {
		t.CPU, t.turns = time.Duration(number(fields[0])), number(fields[2])
	}
	if t.turns > 0 && t.turns == before.turns && t.CPU == before.CPU && before.State == "S" && before.Call.Name != "running" {
		return before, true
	}
	status := readSmall(p.path(task, "status"))
	_, state, found := bytes.Cut(status, []byte("\nState:\t"))
	if !found || len(state) == 0 {
		return Thread{}, false
	}
	if t.turns == 0 {
		own, _ := parseStat(readSmall(p.path(task, "stat")))
		t.CPU = own.cpu
	}
	t.State, t.Sleeps = string(state[:1]), field(status, "\nvoluntary_ctxt_switches:")
	t.IO, t.Call = p.ThreadIO(tid), p.call(tid, &t.epoll)
	return t, true
}

// ThreadIO reads only the data that a thread has moved. That is zero once it has ended.
func (p Process) ThreadIO(tid int) IO {
	return parseIO(readSmall(p.path("task", strconv.Itoa(tid), "io")))
}

// ThreadName returns the name that a thread has been given, or "" if it has its process's.
func (p Process) ThreadName(tid int) string {
	name := string(bytes.TrimSpace(readSmall(p.path("task", strconv.Itoa(tid), "comm"))))
	if name == string(bytes.TrimSpace(readSmall(p.path("comm")))) {
		return ""
	}
	return name
}

// OwnID returns the id by which a thread knows itself, or 0. That of the first thread is the pid.
func (p Process) OwnID(tid int) uint64 {
	_, rest, _ := bytes.Cut(readSmall(p.path("task", strconv.Itoa(tid), "status")), []byte("\nNSpid:"))
	line, _, _ := bytes.Cut(rest, []byte("\n"))
	return number(line[bytes.LastIndexByte(line, '\t')+1:])
}

// ThreadIDs maps the ids by which a process knows its threads to ours. They differ in a container.
func (p Process) ThreadIDs() map[uint64]int {
	ids := map[uint64]int{}
	nested := p.OwnID(p.PID) != uint64(p.PID) && p.OwnID(p.PID) != 0
	for _, tid := range numbers(p.path("task")) {
		if nested {
			ids[p.OwnID(tid)] = tid
		} else {
			ids[uint64(tid)] = tid
		}
	}
	return ids
}

// ThreadOfHandle returns the id, as its process knows it, of the thread with a pthread_t, or 0. Python
// keeps nothing else before 3.11. Where the C library stores the id is learnt from the main thread's.
func (p Process) ThreadOfHandle(handle, mainHandle uint64, ids map[uint64]int) uint64 {
	const structSize = 1024
	main := p.memory(mainHandle, structSize)
	for offset := 0; offset+4 <= len(main); offset += 4 {
		if ids[uint64(binary.NativeEndian.Uint32(main[offset:]))] != p.PID {
			continue
		}
		if word := p.memory(handle+uint64(offset), 4); len(word) == 4 && ids[uint64(binary.NativeEndian.Uint32(word))] != 0 {
			return uint64(binary.NativeEndian.Uint32(word))
		}
	}
	return 0
}
