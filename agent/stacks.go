package agent

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/agent/internal/collect/threads"
	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// StacksOptions says which procs are dumped, and how.
type StacksOptions struct {
	Selection
	pyspy.Options
	// Threads adds the threads beside the main one.
	Threads bool `json:"threads,omitempty"`
}

// Stacks dumps a host's running Python procs, all at once. If the host does not answer, it
// returns only Silent together with the error.
func (a *Agent) Stacks(ctx context.Context, ref introspect.Ref, options StacksOptions) (HostStacks, error) {
	stacks, err := stacksCall.ask(ctx, a, ref, options)
	if host, known := a.hostOf(ref); err != nil && known {
		picker := options.picker(host.Name)
		for _, node := range a.remembered(host).procs {
			if node.HasStacks() && picker.picks(node) {
				stacks.Silent = append(stacks.Silent, node.Ref)
			}
		}
	}
	return stacks, err
}

func (a *Agent) stacks(ctx context.Context, _ introspect.Ref, options StacksOptions) (HostStacks, error) {
	options.Locals = false
	picked := a.pick(options.Selection)
	// All at once, so that one stuck proc delays no other. Package pyspy bounds the processes.
	dumps := iter.Mapper[*procs.Proc, pyspy.Result]{MaxGoroutines: len(picked.running)}.Map(picked.running, func(p **procs.Proc) pyspy.Result {
		return (*p).Dump(ctx, options.Options)
	})

	host := HostStacks{Failures: picked.unfit, Matched: picked.matched, Sites: a.sites()}
	var taken []procDump
	for i, p := range picked.running {
		ref, record := p.Ref(), p.Record()
		if wait := p.Wait(); wait.Call != "" {
			host.Waits = append(host.Waits, Wait{ref, wait.Call, wait.Serving, wait.Channels})
		}
		if gap := threads.GapOf(dumps[i]); gap == nil {
			taken = append(taken, procDump{ref, record, dumps[i].Ok, record.Framework.Serves() && p.IsAtTask(), p.StillFor})
		} else if record.End == nil {
			host.Failures = append(host.Failures, Failure{ref, gap.Code, gap.Message})
		}
	}
	host.group(taken, options.Threads)
	return host, nil
}

// procDump is a proc's stacks, with what it takes to pick the one that speaks for it.
type procDump struct {
	ref      introspect.Ref
	record   procs.Record
	dump     *pyspy.Ok
	atTask   bool
	stillFor func(thread uint64) time.Duration
}

func (host *HostStacks) group(dumps []procDump, allThreads bool) {
	var mains, others []pyspy.ProcStack
	for _, d := range dumps {
		stack, record := pyspy.ProcStack{Proc: d.ref.String()}, d.record
		if record.Role == roles.Rank {
			stack.Rank = &record.Rank
		}
		lead, beside := leadOf(d.dump, d.stillFor)
		if record.Framework.Serves() && record.Role != roles.Rank && !d.atTask && (record.Framework.Part == evidence.Daemon || !runsOwnCode(lead)) {
			host.Idle = append(host.Idle, d.ref)
		}
		for j := range d.dump.StackTraces {
			thread := &d.dump.StackTraces[j]
			if stack.Thread, stack.Frames = cmp.Or(thread.ThreadName, "unnamed"), thread.Frames; thread == lead && lead == d.dump.MainThread() {
				stack.Thread = ""
			}
			if thread == lead {
				mains = append(mains, stack)
			} else if allThreads && !threads.IsHook(thread.Frames) || slices.Contains(beside, thread) {
				others = append(others, stack)
			}
		}
	}
	host.Groups, host.OtherThreads = pyspy.GroupStacks(mains), pyspy.GroupStacks(others)
}

// leadOf returns the main thread, unless that leaves the user's code to others. Of those it returns the one that has
// stood still longest, and the rest beside it.
func leadOf(dump *pyspy.Ok, stillFor func(handle uint64) time.Duration) (lead *pyspy.StackTrace, beside []*pyspy.StackTrace) {
	main := dump.MainThread()
	stack, _ := evidence.Split(main.Frames)
	joins := slices.ContainsFunc(stack[:len(stack)-len(stack.Caller())], func(frame introspect.SourceLine) bool {
		return frame.Function == "join" && strings.HasSuffix(frame.File, "/threading.py")
	})
	for i := range dump.StackTraces {
		if thread := &dump.StackTraces[i]; thread != main && (joins || !stack.HasOwn()) && runsOwnCode(thread) {
			beside = append(beside, thread)
		}
	}
	if len(beside) == 0 {
		return main, nil
	}
	return slices.MaxFunc(beside, func(a, b *pyspy.StackTrace) int { return cmp.Compare(stillFor(a.ThreadID), stillFor(b.ThreadID)) }), beside
}

func runsOwnCode(thread *pyspy.StackTrace) bool {
	stack, _ := evidence.Split(thread.Frames)
	return stack.HasOwn()
}

// sites returns nothing if it cannot tell them all.
func (a *Agent) sites() []string {
	if a.machine != nil {
		return nil
	}
	own := addresses()
	if own == nil {
		return nil
	}
	return append([]string{kernel.BootID()}, own...)
}

// addresses returns the machine's own but for loopback, or nil if they cannot be read.
func addresses() []string {
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return nil
	}
	own := []string{}
	for _, addr := range addrs {
		if network, ok := addr.(*net.IPNet); ok && !network.IP.IsLoopback() {
			own = append(own, network.IP.String())
		}
	}
	return own
}
