package openapi

import (
	"time"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// The examples go through the same conversions as real answers.

var (
	exampleTime = time.Date(2026, time.March, 1, 3, 0, 0, 0, time.UTC)
	nodeB       = introspect.HostRef("tcp://10.0.0.7:7947")
	rank3       = introspect.ProcRef("rank3", 0x5eed_cafe_f00d, nodeB.Location())
	loadShard   = []pyspy.Frame{
		{Name: "load_shard", Filename: "/job/train.py", ShortFilename: "train.py", Line: 41},
		{Name: "<module>", Filename: "/job/train.py", ShortFilename: "train.py", Line: 88, IsEntry: true},
	}
)

func exampleNode(ref introspect.Ref, view introspect.View, children ...introspect.Ref) dto.NodePayload {
	return dto.FromNode(introspect.NewResult(ref, view.ToAttrs(), children, exampleTime).Payload())
}

var exampleRoot = exampleNode(introspect.RootRef(), introspect.RootView{NumHosts: 1, StartedAt: exampleTime, StartedBy: "train"}, nodeB)

var exampleProc = exampleNode(rank3, introspect.ProcView{
	Name:                "rank3",
	NumActors:           2,
	SystemChildren:      []introspect.Ref{rank3.Actor(introspect.ProcAgent, 0)},
	StoppedRetentionCap: 100,
	PID:                 4121,
	Rank:                new(3),
	Command:             []string{"python", "train.py"},
	State:               "running",
}, rank3.Actor(introspect.ProcAgent, 0), rank3.Actor(introspect.MainActor, 0))

const exampleTree = "root  ->  http://127.0.0.1:1729/v1/root\n" +
	"└── node-b  ->  http://127.0.0.1:1729/v1/host:host_agent.service@tcp:%2F%2F10.0.0.7:7947\n"

var exampleErrors = []dto.NodeError{{
	Reference: introspect.HostRef("tcp://10.0.0.8:7947").String(),
	Host:      "node-c",
	Code:      dto.HostUnreachable,
	Message:   "node-c is unreachable",
}}

var exampleDump = dto.FromDump(pyspy.Result{Ok: &pyspy.Ok{
	PID:         4121,
	Binary:      "py-spy",
	CaptureMode: pyspy.PythonOnly,
	StackTraces: []pyspy.StackTrace{{PID: 4121, ThreadID: 140213, ThreadName: "MainThread", OSThreadID: 4121, Frames: loadShard}},
}})

var exampleStacks = dto.Stacks{
	Groups:   dto.FromGroups([]pyspy.Group{{Procs: []string{rank3.String()}, Ranks: []int{3}, Frames: loadShard}}),
	Waits:    []dto.Wait{{Proc: rank3.String(), Call: "recv", Peers: []string{}}},
	Errors:   exampleErrors,
	Answered: 1,
	Asked:    1,
}

var exampleConfig = dto.ConfigDump{Entries: []dto.ConfigEntry{{
	Name:               "hang-after",
	Value:              "10s",
	DefaultValue:       "30s",
	Source:             "flag",
	ChangedFromDefault: true,
	EnvVar:             "MESH_ADMIN_HANG_AFTER",
}}}

var exampleAdmin = dto.AdminInfo{
	ActorID: nodeB.Actor(introspect.HostAgent, 0).String(),
	ProcID:  nodeB.Proc().String(),
	Host:    "127.0.0.1",
	URL:     "http://127.0.0.1:1729",
}

var exampleDiagnosis = dto.Diagnosis{
	Verdict: "root_cause",
	Summary: "rank3 on node-b is blocked in load_shard (train.py:41); 3 ranks wait for it in backward",
	RootCauses: []dto.Finding{{
		Component: "rank3",
		State:     "blocked",
		Reference: rank3.String(),
		Host:      "node-b",
		PID:       4121,
		Location:  &dto.Location{File: "/job/train.py", Line: 41, Function: "load_shard"},
		Chain:     []dto.ChainStep{{Component: "rank3", State: "blocked"}, {Component: "job", State: "stalled"}},
	}},
	Open:       []dto.Finding{},
	Strategy:   "bfs",
	ProbesRun:  1,
	MaxProbes:  100,
	ElapsedMS:  240,
	DeadlineMS: 180000,
	BlindSpots: []dto.BlindSpot{},
	Hints:      []dto.Hint{},
	Trail:      []dto.TrailEntry{{Component: "job", Fact: "waiting_ranks", Value: 3, Status: "ok", ElapsedMS: 239}},
	Unexamined: []string{},
	States:     map[string]string{"job": "stalled", "rank3": "blocked"},
}
