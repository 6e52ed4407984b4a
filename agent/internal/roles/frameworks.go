package roles

import (
	"regexp"
	"slices"
	"strings"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// programs knows a framework's processes by their command lines, which is all there is without the hook.
// The first that matches counts. In a label, $1 stands for the pattern's group.
var programs = []struct {
	pattern   *regexp.Regexp
	framework string
	part      evidence.Part
	label     string
	numbered  bool
}{
	{regexp.MustCompile(`^ray::DashboardAgent\b|/ray/dashboard/agent\.py `), "ray", evidence.Daemon, "ray-dashboard-agent", false},
	{regexp.MustCompile(`^ray::RuntimeEnvAgent\b|/ray/_private/runtime_env/agent/main\.py `), "ray", evidence.Daemon, "ray-runtime-env-agent", false},
	{regexp.MustCompile(`^ray::(IDLE|SPILL|RESTORE|DELETE)_\w+Worker`), "ray", evidence.Daemon, "ray-io-worker", true},
	{regexp.MustCompile(`^ray::IDLE\b|/ray/_private/workers/\w+_worker\.py `), "ray", evidence.Worker, "ray-worker", true},
	{regexp.MustCompile(`^ray::(\w+)`), "ray", evidence.Worker, "$1", true},
	{regexp.MustCompile(`^\S+ (?:-\S+ )*\S*(?:-packages|/python)/ray/(?:_private|dashboard|autoscaler)/(?:\w+/)*(\w+)\.py\b`), "ray", evidence.Daemon, "ray-$1", false},
	{regexp.MustCompile(`^(ray-dashboard\S*)|-m ray\.util\.client\.server\b`), "ray", evidence.Daemon, "", false},
	{regexp.MustCompile(`^(?:\S+ )?(?:\S*/)?ray start\b`), "ray", evidence.Daemon, "ray-start", false},
	{regexp.MustCompile(`^(?:\S+ )?(?:\S*/|-m |-m distributed\.cli\.)?dask[ _-]worker\b`), "dask", evidence.Daemon, "dask-nanny", false},
	{regexp.MustCompile(`^(?:\S+ )?(?:\S*/|-m |-m distributed\.cli\.)?dask[ _-]scheduler\b`), "dask", evidence.Daemon, "dask-scheduler", false},
	{regexp.MustCompile(`-m \S*loky\.backend\.popen_loky_posix `), "", "", "joblib-worker", true},
	{regexp.MustCompile(`-c from \S+\.resource_tracker import main`), "", evidence.Daemon, "resource-tracker", false},
}

// IsDaemon reports whether a program that is not Python is a framework's own, whose work is not its driver's.
func IsDaemon(executable string) bool { return strings.Contains(executable, "/ray/core/src/ray/") }

// Title is what a proc is to its framework, and called by that.
type Title struct {
	evidence.Framework
	// Label is empty if its script names it. One that is Numbered may be that of others too.
	Label    string
	Numbered bool
}

// titled keeps what a command line says, since matching is too dear for each tick.
type titled struct {
	Title
	command   []string
	byCommand Title
}

func titleOf(command []string) Title {
	line := strings.Join(command, " ")
	for _, program := range programs {
		if match := program.pattern.FindStringSubmatchIndex(line); match != nil {
			label := program.pattern.ExpandString(nil, program.label, line, match)
			return Title{evidence.Framework{Name: program.framework, Part: program.part}, string(label), program.numbered}
		}
	}
	return Title{}
}

func (p *Proc) refreshTitle() {
	if !slices.Equal(p.titled.command, p.Command) {
		p.titled.command, p.titled.byCommand = p.Command, titleOf(p.Command)
	}
	title := p.titled.byCommand
	if title.Part == evidence.Worker && p.Parent != nil && p.Parent.titled.Part == evidence.Worker && (p.Introduced == nil || p.Introduced.Part == "") {
		title = Title{} // a fork has its parent's command line
	}
	// A daemon may connect as a driver does.
	if told := p.Introduced; told != nil && (title.Part != evidence.Daemon || told.Part == evidence.Worker) {
		if told.Part != "" {
			title.Framework = told.Framework
		}
		if told.Label != "" {
			title.Label, title.Numbered = told.Label, told.Unique == 0
		}
	}
	p.titled.Title = title
}
