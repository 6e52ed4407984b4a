// Package states is the one table of the live faults: how each is worded, what to do about it, and what
// kind of incident it is. engine/mesh/rules says when each holds.
package states

import "strings"

// Incident is a kind of incident.
type Incident struct{ Rule, Name, Severity string }

// The kinds of incident.
var (
	Stalled   = Incident{"job_stalled", "Job stalled", "critical"}
	Failed    = Incident{"proc_failed", "Process failed", "critical"}
	Slowed    = Incident{"job_slow", "Job slowed down", "warning"}
	HostLost  = Incident{"host_lost", "Host lost", "critical"}
	BadDevice = Incident{"device_failed", "Device failed", "critical"}
)

// State describes one fault. In its texts {is} stands for the fitting form of "to be", with "probably" if the
// fault is only likely, {was} for its past, {what} for a detail, and {name}, {host} and {pid} for the culprit's.
// {job} is the option that picks its job, where there are several.
type State struct {
	Incident Incident
	Wording  string
	Advice   string
	// AdviceFor has better advice, by what the evidence shows the culprit to wait on.
	AdviceFor map[string]string

	// WordingZH and AdviceZH are for a report in Chinese.
	WordingZH, AdviceZH string
	// Category and Danger are those of the advice as an action of a report. The defaults are observe and none.
	Category, Danger string
	// Ended is set if there is no stack left to look at.
	Ended bool
}

// Of returns a state. One that is not listed is worded by its name, and is a stall.
func Of(name string) State {
	if state, listed := table[name]; listed {
		return state
	}
	return State{Incident: Stalled, Wording: "{is} in state " + name}
}

// OfDevice is Of for a GPU or a port, whose "failed" is not an actor's.
func OfDevice(name string) State {
	if state, listed := ofDevices[name]; listed {
		return state
	}
	return Of(name)
}

// OfFinding tells a device by its name, which is HOST/DEVICE.
func OfFinding(state, component, host string, pid int) State {
	if pid == 0 && host != "" && strings.HasPrefix(component, host+"/") {
		return OfDevice(state)
	}
	return Of(state)
}

var ofDevices = map[string]State{
	"failed": {
		Incident: BadDevice, Wording: "failed with {what}", WordingZH: "发生硬件或驱动故障", AdviceZH: "排空该主机，在其他主机上重启作业，然后重置或更换这块 GPU",
		Advice:   `Drain {host} and start the job again elsewhere. Then reset the GPU or have it replaced: "meshadmin get {host}/{name}" has its address and its errors.`,
		Category: "mutate", Danger: "medium", Ended: true,
	},
	"link_down": {
		Incident: BadDevice, Wording: "cut the job off: {what}", WordingZH: "的链路已断开", AdviceZH: "排空该主机，在其他主机上重启作业，然后检查线缆和交换机端口",
		Advice:   "Drain {host} and start the job again elsewhere. Then check the cable and the switch's port of {name}, as with ibstat and mlxlink.",
		Category: "mutate", Danger: "medium", Ended: true,
	},
}

const threads = `"meshadmin stacks {name}" shows all its threads.`

const sameCalls = `Make every rank call the same collectives, in one order and with equal sizes. Look for a branch on rank or on data before that call, ` +
	`and for two threads that share a group. "meshadmin collectives{job}" shows where each rank stands.`

var table = map[string]State{
	"blocked": {
		Incident: Stalled, Wording: "{is} blocked", WordingZH: "被阻塞", AdviceZH: "查明该进程在这一行等待什么：读操作、锁或队列",
		Advice: "Check what that line waits for. " + threads,
		AdviceFor: map[string]string{
			"dead thread": "Mend the exception that ended the thread, and have it pass errors on to whoever waits for it.",
			"prompt":      "Remove the breakpoint, or answer the debugger at its terminal. PYTHONBREAKPOINT=0 turns breakpoint() off.",
			"full pipe":   "Have the pipe's reader drain it before it waits, as Popen.communicate does, or write to a file.",
			"file lock":   "Find out why the holder keeps the file locked. lslocks on {host} lists the locks.",
			"reply":       "Check the server at that address, and give the call a time-out.",
			"retry":       "Check what it keeps trying for, such as a server that is down or a stale lock file, and bound the attempts.",
			"poll":        "Check what should end that loop, such as a file that never appears or never goes, and give it a deadline.",
			"sleep":       "Check why it sleeps for so long at that line.",
			"lock":        "Look for a lock that is taken twice, in two orders, or before a fork. " + threads,
			"queue":       "Check that whoever should end that wait still runs, and always sends its last item or sets its flag. " + threads,
			"pool":        "No worker is at its task. Look for a task that waits for another of its own pool, or a worker that left. " + threads,
			"exit":        "Stop that thread before the program ends, or start it with daemon=True.",
			"callback":    "Move that call off the event loop, as asyncio.to_thread does, or give it a time-out.",
			"dumps":       "It never came to that call. Read its log for what it did last, and start the job under meshadmin run to see its stack next time.",
			"unserved":    "Check that the cluster has room for what that task asks for, such as CPUs, GPUs or a free thread, and that whatever should end that wait was submitted.",
			"coroutine":   "Check that whatever should end that await still runs and cannot fail unheard, and give the await a time-out.",
			"idle":        "It waits for new work that nobody sends. Check what should have ended that wait.",
		},
	},
	"spinning": {
		Incident: Stalled, Wording: "{is} spinning", WordingZH: "在空转，占用 CPU 却没有进展", AdviceZH: "检查这一行是否有无法结束的循环",
		Advice: `Check what should end the loop at that line. "meshadmin stacks {name} --native" shows whether it spins in C.`,
	},
	"mismatched": {
		Incident: Stalled, Wording: "{is} mismatched, waiting in {what}", WordingZH: "调用的集合通信与其他 rank 不一致",
		Advice:    `Compare the calls with "meshadmin stacks{job}", and look for a branch on rank or on data before them.`,
		AdviceZH:  "确保所有 rank 以相同顺序调用相同的集合通信",
		AdviceFor: map[string]string{"calls": sameCalls, "dumps": sameCalls},
	},
	"device_hung": {
		Incident: Stalled, Wording: "{is} waiting for a hung GPU", WordingZH: "在等待自己的 GPU，而该 GPU 已无响应", AdviceZH: "查看该主机的 dmesg 和 nvidia-smi；若同一块 GPU 再次出现，请排空该主机",
		Advice: "Read dmesg and nvidia-smi on {host}. If the same GPU hangs again, drain the host; if the same step does, look for a kernel that never ends, with CUDA_LAUNCH_BLOCKING=1.",
		AdviceFor: map[string]string{
			"dumps": "Read this rank's log for a CUDA error, and dmesg on its host for an Xid. If there is one of the hardware, drain that host.",
		},
	},
	"deadlocked": {
		Incident: Stalled, Wording: "{is} deadlocked", WordingZH: "与其他进程相互等待，形成死锁", AdviceZH: "调整调用顺序，让其中一方先接收或先读取",
		Advice: "Change the order of the calls so that one side goes first: receive while the other sends, and drain a queue or a pipe before joining its writer.",
	},
	"misconfigured": {
		Incident: Stalled, Wording: "{is} misconfigured", WordingZH: "的 rendezvous 参数与其他 rank 不一致", AdviceZH: "确保所有 rank 使用相同的地址、端口和 world size，且 rank 各不相同",
		Advice: "Give every rank the same address, port and world size, and a rank of its own. Look for code that overrides the launcher's variables.",
	},
	"late": {
		Incident: Failed, Wording: "{was} late, still at work", WordingZH: "仍在工作时，其他 rank 已等待超时", AdviceZH: "延长进程组的超时时间，或把这项工作移出各 rank 之间的同步点",
		Advice: "Raise the time-out of the process group, or share that work among the ranks.", Ended: true,
	},
	"frozen": {
		Incident: Stalled, Wording: "{is} frozen by {what}", WordingZH: "被信号、调试器或 cgroup 暂停", AdviceZH: "查明是谁暂停了该进程，然后让它继续运行",
		Advice: `If nobody meant to stop it, "kill -CONT {pid}" on {host}, detach the debugger or thaw its cgroup.`, Category: "mutate", Danger: "low",
	},
	"io_wait": {
		Incident: Stalled, Wording: "{is} in uninterruptible sleep", WordingZH: "卡在不可中断的 I/O 等待中", AdviceZH: "检查它正在访问的文件系统或设备",
		Advice: "Read /proc/{pid}/stack and dmesg on {host}, and check the file system or device. No signal can end this sleep.",
	},
	"slow": {
		Incident: Slowed, Wording: "{is} slow", WordingZH: "明显慢于其他 rank", AdviceZH: "将其主机负载和数据分片与其他 rank 比较",
		Advice: `Check {host} for throttling, a busy neighbour or a slow disk, and this rank's share of the data. "meshadmin profile{job}" shows where its time goes.`,
	},
	"crashed": {
		Incident: Failed, Wording: "crashed with {what}", WordingZH: "已崩溃", AdviceZH: "阅读其错误回溯，修复后再重启作业", Ended: true,
		Advice: `"meshadmin get {name}" leads to its traceback and last output. For a fatal signal, run again with PYTHONFAULTHANDLER=1.`,
	},
	"killed": {
		Incident: Failed, Wording: "{was} killed by {what}", WordingZH: "被外部信号终止", AdviceZH: "查明信号的来源：调度器、资源限制或人为操作", Ended: true,
		Advice: "Find who sent the signal. Look in the scheduler's log for a time limit or preemption, and in dmesg.",
	},
	"oom_killed": {
		Incident: Failed, Wording: "{was} killed by the kernel for lack of memory", WordingZH: "因内存不足被终止", AdviceZH: "为它分配更多内存，或减少内存用量",
		Advice:   "Raise the job's memory limit, or cut batch size, loader workers or prefetching. dmesg has the kernel's account.",
		Category: "capacity", Danger: "low", Ended: true,
	},
	"exited_early": {
		Incident: Failed, Wording: "exited early with no error", WordingZH: "在其他 rank 仍需要它时提前退出", AdviceZH: "确保所有 rank 执行相同的步数", Ended: true,
		Advice: "Look for a return or exit that only this rank reaches, and for ranks with unequal numbers of batches.",
	},
	"missing": {
		Incident: Stalled, Wording: "probably never started, or ran where no agent watches", WordingZH: "始终没有启动", AdviceZH: "检查其主机上的启动器以及 world size", Ended: true,
		Advice: "Check that its task was scheduled and started, that WORLD_SIZE is right, and that its host runs an agent of this mesh.",
	},
	"unreachable": {
		Incident: HostLost, Wording: "{is} unreachable", WordingZH: "已失联", AdviceZH: "检查该主机及其网络和 agent",
		Advice: "Check that {host} is up and on the network. If it is, start its agent again.",
	},
	"disk_full": {
		Incident: Failed, Wording: "has no room on {what}", WordingZH: "磁盘已满", AdviceZH: "释放磁盘空间", Category: "capacity", Danger: "medium",
		Advice: "Free space on {host} (df -h, df -i), or write checkpoints and logs elsewhere.",
	},

	// These are of an actor or, with the advice for "job", of a job that nothing explains.
	"failed": {
		Incident: Failed, Wording: "failed with {what}", WordingZH: "已失败", AdviceZH: "阅读其失败信息并修复错误",
		Advice: `"meshadmin get" on its reference shows the whole error.`,
		AdviceFor: map[string]string{
			"calls": sameCalls,
			"job":   `Read the failed ranks' last output with "meshadmin tree{job}" and "meshadmin get", and check the network between their hosts.`,
		},
	},
	"stalled": {
		Incident: Stalled, Wording: "has been stalled in its handler {what}", WordingZH: "已停滞", AdviceZH: "查明其处理函数在等待什么",
		Advice: `Check what that line waits for. "meshadmin stacks {name}" shows every thread of its proc.`,
		AdviceFor: map[string]string{
			"calls":   sameCalls,
			"groups":  "Call new_group on every rank, also on those that are no members, with the same ranks and in the same order.",
			"dumps":   `"meshadmin collectives --from" shows where each rank stood. Read dmesg on the hosts of those ranks, and check their links.`,
			"job":     `Compare the threads with "meshadmin stacks --native{job}", and check what those lines wait for.`,
			"network": `Compare the ranks with "meshadmin stacks --native{job}". If they agree, check links, switches and devices (dmesg, nvidia-smi).`,
		},
	},
	"waiting": {Incident: Stalled, Wording: "{is} waiting", Advice: "Ask again later, or give a shorter --hang-after."},
	"unclear": {Incident: Stalled, Wording: "{is} unclear", Advice: "Give --kind batch if it has work to finish, or --kind service if it may be idle."},
}
