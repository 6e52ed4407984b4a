package devices

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/gpu"
	"github.com/meshadmin/meshadmin/introspect"
)

// byAddress names a device that nvidia-smi has not.
func byAddress(kind, address string) string {
	return introspect.Label(kind + "-" + strings.ReplaceAll(strings.TrimPrefix(address, "0000:"), ":", "-"))
}

func (m *Monitor) noteXids(xids []gpu.Xid, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.logErr = err
	for _, xid := range xids {
		if xid.Switch {
			note(m.device(xid.Address, byAddress("nvswitch", xid.Address)), xid.Event)
			continue
		}
		note(m.device(xid.Address, byAddress("gpu", xid.Address)), xid.Event)
		if xid.PID != 0 {
			m.noteUser(xid.PID, xid.At, nil).touched(xid.Address)
		}
	}
}

// noteReport needs mu held. A report that failed may still name lost GPUs.
func (m *Monitor) noteReport(report gpu.Report, whole bool, now time.Time) {
	memory := map[int]map[string]int64{}
	for _, reading := range report.GPUs {
		d := m.device(reading.Address, "")
		if name := fmt.Sprint("gpu", reading.Index); d.GPU == nil && !m.isNamed(name) {
			d.Name = name
		} else if d.Name == "" {
			d.Name = byAddress("gpu", reading.Address)
		}
		updateGPU(d, reading.GPU, now)
		for pid, used := range reading.Memory {
			if memory[pid] == nil {
				memory[pid] = map[string]int64{}
			}
			memory[pid][reading.Address] = used
		}
	}
	for pid, used := range memory {
		m.noteUser(pid, now, used)
	}
	for _, address := range report.Lost {
		if d := m.device(address, byAddress("gpu", address)); d.GPU == nil {
			d.GPU = &evidence.GPU{Index: -1, Address: address}
		}
	}
	for address, d := range m.devices {
		if d.GPU != nil && (slices.Contains(report.Lost, address) || whole && !d.GPU.ReadAt.Equal(now)) {
			lost := *d.GPU
			lost.Lost = true
			updateGPU(d, lost, now)
		}
	}
}

func (m *Monitor) isNamed(name string) bool {
	for _, d := range m.devices {
		if d.Name == name {
			return true
		}
	}
	return false
}

// updateGPU notes what has changed. A count that was there at the first reading is the past, but a condition is not.
func updateGPU(d *evidence.Device, now evidence.GPU, at time.Time) {
	var before evidence.GPU
	if d.GPU != nil {
		before = *d.GPU
	}
	if d.GPU != nil && before.Index >= 0 {
		now.Index = before.Index // a job counts them as they were, also once one is lost
	}
	now.ReadAt, d.GPU = at, &now
	add := func(happened bool, class evidence.EventClass, format string, args ...any) {
		if happened {
			note(d, evidence.Event{At: at, Class: class, Text: fmt.Sprintf(format, args...)})
		}
	}
	rise := func(now, before *int64) int64 {
		if now == nil || before == nil {
			return 0
		}
		return *now - *before
	}
	errors, rows := rise(now.UncorrectedErrors, before.UncorrectedErrors), rise(now.RemappedRows, before.RemappedRows)
	add(now.Lost && !before.Lost, evidence.HardwareFault, "a loss from the bus (nvidia-smi no longer reaches it)")
	add(errors > 0, evidence.HardwareFault, "uncorrectable memory errors (%d new)", errors)
	add(now.RemapFailed && !before.RemapFailed, evidence.HardwareFault, "a row of memory that could not be remapped")
	add(now.ResetRequired && !before.ResetRequired, evidence.DriverFault, "an error that needs a reset")
	add(rows > 0 || now.RemapPending && !before.RemapPending, evidence.Consequence, "a row of memory was remapped, or is about to be")
	// An idle GPU narrows its link and runs at its power cap under load, so neither is a fault by itself.
	add(rise(now.LinkWidth, before.LinkWidth) < 0, evidence.Notice, "its PCIe link lost %d lanes", -rise(now.LinkWidth, before.LinkWidth))
	slowed := slices.DeleteFunc(slices.Clone(now.Throttled), func(why string) bool { return why == evidence.PowerCap || slices.Contains(before.Throttled, why) })
	add(len(slowed) > 0, evidence.Notice, "it is throttled (%s)", strings.Join(slowed, "; "))
}
