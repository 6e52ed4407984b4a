package agent

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/collect/devices"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/agent/internal/roles"
	"github.com/meshadmin/meshadmin/internal/evidence"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/introspect"
)

func (a *Agent) startDevices() {
	if a.machine == nil {
		a.devices = devices.Start(devices.Config{
			KernelLog: func() string { return settings.KernelLog.Get(a.values) }, LogGiven: settings.KernelLog.IsSet(a.values),
			Sysfs: func() string { return settings.Sysfs.Get(a.values) },
		})
	}
}

// ownDevices returns those of our host.
func (a *Agent) ownDevices() []evidence.Device {
	if a.devices == nil {
		return nil
	}
	all := a.devices.Devices()
	for i := range all {
		all[i].Reference = deviceRef(introspect.HostRef(a.location), all[i]).String()
	}
	return all
}

// deviceRef makes a device an actor of its host's own proc. Clients know four kinds of node, and take
// every child of a host for a proc.
func deviceRef(host introspect.Ref, d evidence.Device) introspect.Ref {
	return host.Proc().Actor(d.Name, 0)
}

// withEvents keeps what a diagnosis needs.
func withEvents(all []evidence.Device) (some []evidence.Device) {
	for _, d := range all {
		if len(d.Events) > 0 {
			some = append(some, evidence.Device{Name: d.Name, Reference: d.Reference, Events: d.Events})
		}
	}
	return some
}

// deviceStatus is never "failed", which would say that a job has.
func deviceStatus(d evidence.Device, now time.Time) string {
	const lately = time.Hour
	broke := slices.ContainsFunc(d.Events, func(e evidence.Event) bool { return e.Class.Breaks() && now.Sub(e.At) < lately })
	switch {
	case d.Port != nil:
		return strings.ToLower(d.Port.State)
	case d.GPU != nil && d.GPU.Lost:
		return "lost"
	case broke, d.GPU != nil && (d.GPU.ResetRequired || d.GPU.RemapFailed):
		return "faulty"
	}
	return "ok"
}

func (t tree) deviceNode(d evidence.Device) introspect.Result {
	view := introspect.ActorView{Status: deviceStatus(d, t.now), Type: "meshadmin.gpu", InstanceID: d.Name, CreatedAt: time.Unix(0, t.host.Boot)}
	fields := struct {
		Events []evidence.Event `json:"events,omitempty"`
		UsedBy []introspect.Ref `json:"used_by,omitempty"`
	}{Events: d.Events}
	for _, node := range t.procs {
		if gpus, _ := node.GPUs(); node.End == nil && node.Role != roles.Launcher && slices.Contains(gpus, d.Name) {
			fields.UsedBy = append(fields.UsedBy, node.Ref)
		}
	}
	if d.Port != nil {
		view.Type = "meshadmin.port"
	}
	attrs := view.ToAttrs()
	for _, part := range []any{d.GPU, d.Port, fields} {
		var its introspect.Attrs
		data, _ := json.Marshal(part)
		_ = json.Unmarshal(data, &its)
		maps.Copy(attrs, its)
	}
	return introspect.NewResult(deviceRef(t.ref, d), attrs, nil, t.now)
}

// handedDevices returns what a host that has left said of its own.
func handedDevices(records []procs.Record) []evidence.Device {
	for _, record := range records {
		if record.Devices != nil {
			return record.Devices
		}
	}
	return nil
}
