package simmesh

import (
	"fmt"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/dto"
)

// Scenario is one state of a job.
type Scenario struct {
	Name string
	// NeedsRecords is set if nothing else shows it.
	NeedsRecords bool
	// Stage brings it about, waits until it can be told, and returns the right Answer.
	Stage func(*Mesh) string
}

// Scenarios may be staged on one mesh, in this order. None touches the first host's agent.
var Scenarios = []Scenario{
	{"healthy", false, func(*Mesh) string {
		time.Sleep(longEnough)
		return "healthy"
	}},
	{"slow", false, func(m *Mesh) string {
		m.Job.Drag(m.culprit())
		time.Sleep(longEnough)
		return m.blame("slow", 52)
	}},
	{"blocked", false, func(m *Mesh) string {
		m.Job.Wait()
		m.Job.Block(m.culprit())
		time.Sleep(longEnough)
		return m.blame("blocked", 41)
	}},
	{"blocked-spinning", false, func(m *Mesh) string {
		m.Job.Spin()
		m.Job.Block(m.culprit())
		time.Sleep(longEnough)
		return m.blame("blocked", 41)
	}},
	{"hung-gpu", true, func(m *Mesh) string {
		m.Job.Spin()
		m.Job.StopGPU(m.culprit())
		time.Sleep(longEnough)
		return m.blame("device_hung", 63)
	}},
	{"lost-host", false, func(m *Mesh) string {
		lost := m.Hosts[len(m.Hosts)/2]
		lost.Cut(true)
		m.Job.Wait()
		Await(func() bool { return m.Hosts[0].Alive() < len(m.Hosts) })
		time.Sleep(time.Second)
		return fmt.Sprintf("root_cause: %s unreachable on %[1]s", lost.Self().Name)
	}},
	{"crashed", false, func(m *Mesh) string {
		m.Hosts[len(m.Hosts)/2].Cut(false)
		Await(func() bool { return m.Hosts[0].Alive() == len(m.Hosts) })
		m.Job.Step()
		time.Sleep(longEnough) // or the crash would only follow from the stall
		m.Job.Crash(m.culprit())
		time.Sleep(time.Second)
		return m.blame("crashed", 41)
	}},
}

// longEnough leaves the agents time for the readings and the sample that start their clocks.
const longEnough = HangAfter + 4*time.Second

func (m *Mesh) culprit() int { return len(m.Job.ranks) * 5 / 7 }

func (m *Mesh) blame(state string, line int) string {
	host := m.culprit() / (len(m.Job.ranks) / len(m.Hosts))
	return fmt.Sprintf("root_cause: rank%d %s on %s at line %d", m.culprit(), state, HostName(host), line)
}

// Answer gives the verdict of a diagnosis and all whom it blames.
func Answer(diagnosis dto.Diagnosis) string {
	parts := []string{diagnosis.Verdict}
	for _, root := range diagnosis.RootCauses {
		part := fmt.Sprintf("%s %s on %s", root.Component, root.State, root.Host)
		if root.Location != nil {
			part += fmt.Sprint(" at line ", root.Location.Line)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ": ")
}
