package kernel

import (
	"testing"
	"testing/fstest"
)

func files(contents map[string]string) fstest.MapFS {
	root := fstest.MapFS{}
	for name, data := range contents {
		root[name] = &fstest.MapFile{Data: []byte(data)}
	}
	return root
}

func reader(root fstest.MapFS) func(string) []byte {
	return func(path string) []byte {
		data, _ := root.ReadFile(path)
		return data
	}
}

func TestOOMKillsComeFromTheNarrowestCounter(t *testing.T) {
	const vmstat = "pgfault 77\noom_kill 5\n"
	for name, c := range map[string]struct{ cgroup, counter, before, after string }{
		"version 2": {
			"0::/job/step\n", "sys/fs/cgroup/job/step/memory.events",
			"low 0\nhigh 0\nmax 3\noom 1\noom_kill 0\noom_group_kill 0\n", "low 0\nhigh 0\nmax 9\noom 2\noom_kill 1\noom_group_kill 0\n",
		},
		"version 2, limited by a parent": {
			"0::/job/step\n", "sys/fs/cgroup/job/memory.events", "oom 0\noom_kill 0\n", "oom 1\noom_kill 1\n",
		},
		"version 1": {
			"7:freezer:/slurm/job_1\n4:memory:/slurm/job_1\n0::/\n", "sys/fs/cgroup/memory/slurm/job_1/memory.oom_control",
			"oom_kill_disable 0\nunder_oom 0\noom_kill 0\n", "oom_kill_disable 0\nunder_oom 0\noom_kill 1\n",
		},
		"no memory controller": {"0::/\n", "proc/vmstat", vmstat, "pgfault 99\noom_kill 6\n"},
	} {
		t.Run(name, func(t *testing.T) {
			root := files(map[string]string{"proc/42/cgroup": c.cgroup, "proc/vmstat": vmstat})
			root[c.counter] = &fstest.MapFile{Data: []byte(c.before)}
			group := cgroupOf(reader(root), 42)
			before := group.OOMKills()
			if c.counter != "proc/vmstat" {
				root["proc/vmstat"].Data = []byte("oom_kill 6\n") // somebody else's process
			}
			if group.OOMKills().RoseSince(before) {
				t.Error("rose with no kill in the group")
			}
			root[c.counter].Data = []byte(c.after)
			if !group.OOMKills().RoseSince(before) {
				t.Error("did not rise")
			}
			if c.counter != "proc/vmstat" {
				delete(root, c.counter)
				if group.OOMKills().RoseSince(before) {
					t.Error("compared the machine's counter with that of a group that has gone")
				}
			}
		})
	}
}

func TestFrozen(t *testing.T) {
	for _, c := range []struct {
		cgroup, file, data string
		want               bool
	}{
		{"0::/job\n", "sys/fs/cgroup/job/cgroup.events", "populated 1\nfrozen 1\n", true},
		{"0::/job\n", "sys/fs/cgroup/job/cgroup.events", "populated 1\nfrozen 0\n", false},
		{"3:freezer:/job\n", "sys/fs/cgroup/freezer/job/freezer.state", "FROZEN\n", true},
		{"3:freezer:/job\n", "sys/fs/cgroup/freezer/job/freezer.state", "THAWED\n", false},
		{"0::/../job\n", "sys/fs/job/cgroup.events", "frozen 1\n", false},
	} {
		if got := cgroupOf(reader(files(map[string]string{"proc/42/cgroup": c.cgroup, c.file: c.data})), 42).Frozen(); got != c.want {
			t.Errorf("%q with %q: frozen = %v", c.cgroup, c.data, got)
		}
	}
}
