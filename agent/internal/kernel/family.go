package kernel

import (
	"os"
	"strconv"
	"strings"
	"sync"
)

// listsChildren reports whether this kernel has /proc/PID/task/TID/children.
var listsChildren = sync.OnceValue(func() bool {
	pid := strconv.Itoa(os.Getpid())
	_, err := os.Stat("/proc/" + pid + "/task/" + pid + "/children")
	return err == nil
})

// Family finds children. One value serves one walk: on a kernel that does not list children it
// reads every process once, and keeps what it read.
type Family struct {
	// FirstThreadOnly skips children started by other threads. That is far cheaper for a process
	// with hundreds of threads, and misses few.
	FirstThreadOnly bool

	byParent map[int][]Process
}

// Children returns the live processes whose parent is p.
func (f *Family) Children(p Process) []Process {
	if !listsChildren() {
		return f.scanned(p)
	}
	threads := []string{strconv.Itoa(p.PID)}
	if !f.FirstThreadOnly {
		threads = names(p.path("task"))
	}
	var children []Process
	for _, thread := range threads {
		list := readAll(p.path("task", thread, "children"))
		for field := range strings.FieldsSeq(string(list)) {
			pid, _ := strconv.Atoi(field)
			if stat, err := readStat(pid); err == nil && stat.alive() {
				children = append(children, Process{pid, stat.start})
			}
		}
	}
	return children
}

func (f *Family) scanned(p Process) []Process {
	if f.byParent == nil {
		f.byParent = map[int][]Process{}
		for _, pid := range numbers("/proc") {
			if stat, err := readStat(pid); err == nil && stat.alive() {
				f.byParent[stat.parent] = append(f.byParent[stat.parent], Process{pid, stat.start})
			}
		}
	}
	return f.byParent[p.PID]
}
