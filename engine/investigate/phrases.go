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
	causeTitle, evidenceTitle, outputTitle                     string
	onHost, inState, atLine, moreRoots                         string
	noRoot, unexplained, noOverlap, unseen, coincides          string
	alertFired, verdict, chain, blind                          string
	readStacks, readNode, compare, again, lookFurther, runbook string
	salvaged, notAsked, storm, answerIn                        string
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
	noOverlap:   "The mesh shows no fault from the time of %s: %s",
	unseen:      "The cause of %s is unknown, since the mesh could not be diagnosed: %s",
	coincides:   "Not shown to cause %s, but at the same time %s",

	alertFired: "%s fired as %s: %s",
	verdict:    "The verdict is %s: %s",
	chain:      "Chain: %s",
	blind:      "Not seen: %[2]s of %[1]s (%[3]s)",

	readStacks:  "Read the stacks of all threads of %s",
	readNode:    "Read the state and the last output of %s",
	compare:     "Compare the stacks of all procs",
	again:       "Diagnose the mesh as it is now",
	lookFurther: "Check what the job waits for, and whatever could not be seen",
	runbook:     "Follow the alert's runbook",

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
	noOverlap:   "集群中未发现与告警 %s 同期的故障：%s",
	unseen:      "无法诊断集群，告警 %s 的原因不明：%s",
	coincides:   "尚未证实与告警 %s 有关，但同一时间：%s",

	alertFired: "告警 %s 已触发，级别为 %s：%s",
	verdict:    "诊断结论为 %s：%s",
	chain:      "因果链：%s",
	blind:      "未能观测：%s 的 %s（%s）",

	readStacks:  "查看 %s 所有线程的调用栈",
	readNode:    "查看 %s 的状态和最近的输出",
	compare:     "比较所有进程的调用栈",
	again:       "重新诊断集群的当前状态",
	lookFurther: "查明作业在等待什么，并检查未能观测到的部分",
	runbook:     "按照告警的处理手册操作",

	salvaged: "模型未能完成分析（%s）。以下是根据已收集信息得出的部分结论，置信度较低。",
	notAsked: "未调用模型（%s）。本报告仅由诊断引擎生成。",
	storm:    "本告警属于一次告警风暴，模型仅针对事件 %d 分析了一次。",
	answerIn: "Write in Simplified Chinese (请用简体中文撰写), and keep names, paths and commands as they are.",
}
