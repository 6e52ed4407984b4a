package kernel

import (
	"os"
	"strconv"
	"strings"
	"sync"

	"github.com/prometheus/procfs"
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

// Children returns the processes whose parent is p.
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
		list, _ := os.ReadFile(p.path("task", thread, "children"))
		for field := range strings.FieldsSeq(string(list)) {
			pid, _ := strconv.Atoi(field)
			if child, err := Find(pid); err == nil {
				children = append(children, child)
			}
		}
	}
	return children
}

func (f *Family) scanned(p Process) []Process {
	if f.byParent == nil {
		f.byParent = map[int][]Process{}
		all, _ := procfs.AllProcs()
		for _, proc := range all {
			if stat, err := proc.Stat(); err == nil {
				f.byParent[stat.PPID] = append(f.byParent[stat.PPID], Process{stat.PID, stat.Starttime})
			}
		}
	}
	return f.byParent[p.PID]
}

// PIDs lists every process of the machine.
func PIDs() []int {
	return numbers("/proc")
}

func names(dir string) []string {
	file, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer file.Close()
	found, _ := file.Readdirnames(-1)
	return found
}

func numbers(dir string) []int {
	var found []int
	for _, name := range names(dir) {
		if number, err := strconv.Atoi(name); err == nil {
			found = append(found, number)
		}
	}
	return found
}
