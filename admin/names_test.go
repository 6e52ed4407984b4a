package admin_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
)

func TestWhichProcANameMeans(t *testing.T) {
	// Each proc is "HOST JOB LIFE", oldest first. The host c is down.
	for _, c := range []struct {
		why   string
		procs []string
		want  []int // more than one is ambiguous
	}{
		{"the live one, though older", []string{"a j runs", "b k ended"}, []int{0}},
		{"the last attempt of a job", []string{"a j ended", "b j ended"}, []int{1}},
		{"the last job of a host", []string{"a j ended", "a k ended"}, []int{1}},
		{"one seen running, over one on a lost host", []string{"a j runs", "c j runs"}, []int{0}},
		{"one on a lost host, over an ended one", []string{"c j runs", "a j ended"}, []int{0}},
		{"two live on one host", []string{"a j runs", "a k runs", "a j ended"}, []int{1, 0}},
		{"two live on two hosts", []string{"a j runs", "b j runs"}, []int{1, 0}},
		{"two ended, with nothing in common", []string{"a j ended", "b k ended"}, []int{1, 0}},
	} {
		t.Run(c.why, func(t *testing.T) {
			mesh := script("a", "b", "c")
			mesh.hosts[2].Status = introspect.HostUnreachable
			var refs []string
			for _, proc := range c.procs {
				words := strings.Fields(proc)
				view := introspect.ProcView{Name: "rank3"}
				if words[2] == "ended" {
					view.ExitCode = new(1)
				}
				refs = append(refs, mesh.hosts[words[0][0]-'a'].add(view, words[1]).String())
			}

			node, err := mesh.gateway(nil).Client().Resolve(t.Context(), "rank3")
			if len(c.want) == 1 {
				if err != nil || node.Identity != refs[c.want[0]] {
					t.Errorf("got %s, %v; want %s", node.Identity, err, refs[c.want[0]])
				}
				return
			}
			want := []string{refs[c.want[0]], refs[c.want[1]]}
			details := wantError(t, err, dto.CodeBadRequest, strings.Join(want, ", ")).Details
			if got := fmt.Sprint(details); got != fmt.Sprint(map[string]any{"references": want}) {
				t.Errorf("got the details %s", got)
			}
		})
	}
}

func TestAHostPicksAmongEqualNames(t *testing.T) {
	mesh := script("a", "config", "lost")
	mesh.hosts[0].addRank("rank3")
	want := mesh.hosts[1].addRank("rank3")
	mesh.hosts[2].Status = introspect.HostUnreachable
	api := mesh.gateway(nil).Client()

	_, err := api.Resolve(t.Context(), "rank3")
	wantError(t, err, dto.CodeBadRequest, "such as config/rank3")
	if node := must(api.Resolve(t.Context(), "config/rank3"))(t); node.Identity != want {
		t.Errorf("got %s, want %s", node.Identity, want)
	}
	_, err = api.Resolve(t.Context(), "rank9")
	wantError(t, err, dto.CodeNotFound, "lost is unreachable")
}

func TestAProcMayBeNamedLikeARoute(t *testing.T) {
	mesh := script("a")
	for _, name := range []string{"profile", "stacks", "diagnose", "éval"} {
		want := mesh.hosts[0].addRank(name)
		if node, err := mesh.gateway(nil).Client().Resolve(t.Context(), name); err != nil || node.Identity != want {
			t.Errorf("%s: got %s, %v; want %s", name, node.Identity, err, want)
		}
	}
}

func TestTheTreeKeepsANameOnItsLine(t *testing.T) {
	mesh := script("a", "b")
	mesh.hosts[0].add(introspect.ProcView{Name: "x\x1b[2J\ny", PID: 7, Signal: "SIGKILL"}, "")
	mesh.hosts[1].Status = introspect.HostLeft
	var got []string
	for line := range strings.Lines(must(mesh.gateway(nil).Client().Tree(t.Context()))(t)) {
		title, _, _ := strings.Cut(line, "  ->  http://")
		got = append(got, title)
	}
	if want := "root\n├── a\n│   └── x\\x1b[2J\\ny (pid 7, killed by SIGKILL)\n└── b (left)"; strings.Join(got, "\n") != want {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), want)
	}
}
