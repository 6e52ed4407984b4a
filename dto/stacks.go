package dto

import "github.com/meshadmin/meshadmin/pyspy"

// Stacks says where every running Python proc is: its main thread, unless that leaves the user's code to another.
type Stacks struct {
	Groups []StackGroup `json:"groups" description:"Procs with equal stacks, the smallest group first and the idle ones last."`
	Waits  []Wait       `json:"waits" description:"The main threads that sleep in a system call."`
	Errors []NodeError  `json:"errors" description:"The hosts that did not answer and the procs that could not be dumped."`

	OtherThreads []StackGroup `json:"other_threads,omitempty" description:"Further threads that run the user's code or, with threads=true, all the rest, grouped in the same way."`
	Answered     int          `json:"answered" minimum:"0" description:"How many procs are in groups."`
	Asked        int          `json:"asked" minimum:"0" description:"Those, and the procs in errors."`
}

// StackGroup is a stack and the procs that share it.
type StackGroup struct {
	Procs   []string     `json:"procs" description:"References."`
	Ranks   string       `json:"ranks" description:"The ranks among the procs, such as 0-2,4-63."`
	Frames  []PySpyFrame `json:"frames" description:"Innermost first."`
	PartsAt *int         `json:"parts_at,omitempty" minimum:"0" description:"Index of the frame at which the group parts from the one most like it. Absent if no other runs the same program."`
	Threads []string     `json:"threads,omitempty" description:"The names of the threads, unless they are main threads."`
	Idle    bool         `json:"idle,omitempty" description:"Its procs are a framework's daemons, or its workers with no task."`
}

// Wait is the system call in which the main thread of a proc sleeps.
type Wait struct {
	Proc    string   `json:"proc"`
	Call    string   `json:"call" description:"The kind of system call, such as recv or sleep."`
	Serving bool     `json:"serving" description:"Whether the thread waits for callers, as a server does."`
	Peers   []string `json:"peers" description:"The procs at the other end of the connections that it waits on."`
	Sharers []string `json:"sharers,omitempty" description:"The procs that hold a far end which this one holds too: a pipe, or a connection that was inherited."`
}

// FromGroups gives the wire form of groups.
func FromGroups(groups []pyspy.Group) []StackGroup {
	wire := toWire(groups, func(group pyspy.Group) StackGroup {
		return StackGroup{
			Procs: listed(group.Procs), Ranks: pyspy.FormatRanks(group.Ranks), Frames: toWire(group.Frames, fromFrame), Threads: group.Threads,
		}
	})
	for i, index := range pyspy.Partings(groups) {
		if index >= 0 {
			wire[i].PartsAt = new(index)
		}
	}
	return wire
}

// Stack gives the group's frames as package pyspy has them.
func (g StackGroup) Stack() []pyspy.Frame { return fromWire(g.Frames, PySpyFrame.Typed) }
