package kernel

import (
	"bytes"
	"path"
	"slices"
	"strconv"
	"strings"
)

// Cgroup is a process's place in the control groups, of version 1 or 2.
type Cgroup struct {
	readFile                       func(path string) []byte // from the root
	unified, memory, freezer, pids string                   // folders below the root, or ""
}

// Cgroup returns the process's control groups.
func (p Process) Cgroup() Cgroup { return cgroupOf(readFromRoot, p.PID) }

func readFromRoot(path string) []byte { return readAll("/" + path) }

func cgroupOf(readFile func(string) []byte, pid int) Cgroup {
	c := Cgroup{readFile: readFile}
	data := readFile("proc/" + strconv.Itoa(pid) + "/cgroup")
	for line := range strings.Lines(string(data)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) < 3 || strings.Contains(fields[2], "/..") { // outside our cgroup namespace
			continue
		}
		controllers := strings.Split(fields[1], ",")
		switch folder := path.Join("sys/fs/cgroup", fields[1], fields[2]); {
		case fields[1] == "":
			c.unified = folder
		case slices.Contains(controllers, "memory"):
			c.memory = folder
		case slices.Contains(controllers, "freezer"):
			c.freezer = folder
		case slices.Contains(controllers, "pids"):
			c.pids = folder
		}
	}
	return c
}

func (c Cgroup) read(folder, name string) []byte {
	if folder == "" {
		return nil
	}
	return append([]byte("\n"), c.readFile(folder+"/"+name)...)
}

// Frozen reports whether the group has been frozen, which a process's own state does not show.
func (c Cgroup) Frozen() bool {
	return field(c.read(c.unified, "cgroup.events"), "\nfrozen ") == 1 ||
		bytes.Contains(c.read(c.freezer, "freezer.state"), []byte("FROZEN"))
}

// Kills is a reading of an out-of-memory kill counter.
type Kills struct {
	source string
	count  uint64
}

// OOMKills reads the narrowest counter that covers the group: its own, a parent's, or the machine's.
func (c Cgroup) OOMKills() Kills {
	type file struct{ folder, name string }
	files := []file{{c.memory, "memory.oom_control"}}
	for folder := c.unified; strings.HasPrefix(folder, "sys/fs/cgroup"); folder = path.Dir(folder) {
		files = append(files, file{folder, "memory.events"})
	}
	const key = "\noom_kill "
	for _, f := range append(files, file{"proc", "vmstat"}) {
		if data := c.read(f.folder, f.name); bytes.Contains(data, []byte(key)) {
			return Kills{path.Join(f.folder, f.name), field(data, key)}
		}
	}
	return Kills{}
}

// RoseSince reports whether the same counter was lower before.
func (k Kills) RoseSince(before Kills) bool {
	return k.source != "" && k.source == before.source && k.count > before.count
}
