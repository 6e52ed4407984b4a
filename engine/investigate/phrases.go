package investigate

import "golang.org/x/text/language"

// Locale picks "en" or "zh" from an Accept-Language value, by weight. It gives "" if neither is wanted.
func Locale(acceptLanguage string) string {
	tags, _, _ := language.ParseAcceptLanguage(acceptLanguage[:min(len(acceptLanguage), 512)])
	for _, tag := range tags {
		if base, _, _ := tag.Raw(); base.String() == "en" || base.String() == "zh" {
			return base.String()
		}
	}
	return ""
}

// phrases are the words of a report in one language.
type phrases struct {
	causeTitle, evidenceTitle, outputTitle                    string
	onHost, inState, atLine, moreRoots                        string
	noRoot, unexplained, unseen, coincides                    string
	alertFired, verdict, chain, blind                         string
	readStacks, readNode, compare, again, checkLinks, runbook string
	salvaged, notAsked, storm, answerIn                       string
}

func phrasesOf(locale string) *phrases {
	if locale == "zh" {
		return chinese
	}
	return english
}

var english = &phrases{
	causeTitle: "Root cause", evidenceTitle: "Evidence", outputTitle: "Last output",

	onHost:      "%s on %s",
	inState:     "%s is in state %s",
	atLine:      " in %s (%s:%d)",
	moreRoots:   ", and %d more are at fault",
	unexplained: "The mesh is healthy, so nothing in it explains %s: %s",
	unseen:      "The cause of %s is unknown, since the mesh could not be diagnosed: %s",
	coincides:   "Not shown to cause %s, but at the same time %s",

	alertFired: "%s fired as %s: %s",
	verdict:    "The verdict is %s: %s",
	chain:      "Chain: %s",
	blind:      "Not seen: %[2]s of %[1]s (%[3]s)",

	readStacks: "Read the stacks of all threads of %s",
	readNode:   "Read the state and the last output of %s",
	compare:    "Compare the stacks of all procs",
	again:      "Diagnose the mesh as it is now",
	checkLinks: "Check the network and the devices, and whatever could not be seen",
	runbook:    "Follow the alert's runbook",

	salvaged: "The model did not finish (%s). This is a partial analysis of what had been gathered, with lower confidence.",
	notAsked: "The model was not asked (%s). This report is the engine's alone.",
	storm:    "This alert is one of a storm, on which the model worked once, for incident %d.",
	answerIn: "Write in English.",
}

var chinese = &phrases{
	causeTitle: "根因", evidenceTitle: "证据", outputTitle: "最近的输出",

	onHost:      "主机 %[2]s 上的 %[1]s",
	inState:     "%s %s",
	atLine:      "，位置在 %s（%s:%d）",
	moreRoots:   "；另有 %d 个根因",
	noRoot:      "未能确认根因：%s",
	unexplained: "集群状态正常，未发现能解释告警 %s 的故障：%s",
	unseen:      "无法诊断集群，告警 %s 的原因不明：%s",
	coincides:   "尚未证实与告警 %s 有关，但同一时间：%s",

	alertFired: "告警 %s 已触发，级别为 %s：%s",
	verdict:    "诊断结论为 %s：%s",
	chain:      "因果链：%s",
	blind:      "未能观测：%s 的 %s（%s）",

	readStacks: "查看 %s 所有线程的调用栈",
	readNode:   "查看 %s 的状态和最近的输出",
	compare:    "比较所有进程的调用栈",
	again:      "重新诊断集群的当前状态",
	checkLinks: "检查网络、设备以及未能观测到的部分",
	runbook:    "按照告警的处理手册操作",

	salvaged: "模型未能完成分析（%s）。以下是根据已收集信息得出的部分结论，置信度较低。",
	notAsked: "未调用模型（%s）。本报告仅由诊断引擎生成。",
	storm:    "本告警属于一次告警风暴，模型仅针对事件 %d 分析了一次。",
	answerIn: "Write in Simplified Chinese (请用简体中文撰写), and keep names, paths and commands as they are.",
}

// states describes each live fault. The engine's own advice, which is English, goes before remedy.
var states = map[string]struct {
	nameZH, remedy, remedyZH, category, danger string
	ended                                      bool
}{
	"blocked":      {nameZH: "被阻塞", remedy: "Find what it waits for at that line", remedyZH: "查明该进程在这一行等待什么：读操作、锁或队列"},
	"spinning":     {nameZH: "在空转，占用 CPU 却没有进展", remedy: "Look for a loop that cannot end at that line", remedyZH: "检查这一行是否有无法结束的循环"},
	"mismatched":   {nameZH: "调用的集合通信与其他 rank 不一致", remedy: "Make every rank call the same collectives in the same order", remedyZH: "确保所有 rank 以相同顺序调用相同的集合通信"},
	"frozen":       {nameZH: "被信号、调试器或 cgroup 暂停", remedy: "Find who stopped it, and let it continue", remedyZH: "查明是谁暂停了该进程，然后让它继续运行", category: "mutate", danger: "low"},
	"io_wait":      {nameZH: "卡在不可中断的 I/O 等待中", remedy: "Check the file system or device that it uses", remedyZH: "检查它正在访问的文件系统或设备"},
	"slow":         {nameZH: "明显慢于其他 rank", remedy: "Compare its host's load and its share of the data with the others'", remedyZH: "将其主机负载和数据分片与其他 rank 比较"},
	"crashed":      {nameZH: "已崩溃", remedy: "Read its traceback, and mend the error before restarting", remedyZH: "阅读其错误回溯，修复后再重启作业", ended: true},
	"killed":       {nameZH: "被外部信号终止", remedy: "Find who sent the signal: the scheduler, a limit or a person", remedyZH: "查明信号的来源：调度器、资源限制或人为操作", ended: true},
	"oom_killed":   {nameZH: "因内存不足被终止", remedy: "Give it more memory, or have it use less", remedyZH: "为它分配更多内存，或减少内存用量", category: "capacity", danger: "low", ended: true},
	"exited_early": {nameZH: "在其他 rank 仍需要它时提前退出", remedy: "Make every rank run the same number of steps", remedyZH: "确保所有 rank 执行相同的步数", ended: true},
	"missing":      {nameZH: "始终没有启动", remedy: "Check the launcher on its host, and the world size", remedyZH: "检查其主机上的启动器以及 world size", ended: true},
	"unreachable":  {nameZH: "已失联", remedy: "Check the machine, its network and its agent", remedyZH: "检查该主机及其网络和 agent"},
	"disk_full":    {nameZH: "磁盘已满", remedy: "Free some space", remedyZH: "释放磁盘空间", category: "capacity", danger: "medium"},
	"failed":       {nameZH: "已失败", remedy: "Read its failure, and mend the error", remedyZH: "阅读其失败信息并修复错误"},
	"stalled":      {nameZH: "已停滞", remedy: "Find what its handler waits for", remedyZH: "查明其处理函数在等待什么"},
}
