package evidence

import (
	"slices"
	"time"
)

// Device is a GPU, or a port of an InfiniBand or RoCE adapter.
type Device struct {
	Name      string `json:"name" description:"Such as gpu3 or mlx5_0."`
	Reference string `json:"reference,omitempty"`
	// GPU and Port are left out of a summary. The device's node has the same fields as attrs.
	GPU    *GPU    `json:"gpu,omitempty"`
	Port   *Port   `json:"port,omitempty"`
	Events []Event `json:"events,omitempty" description:"The latest, oldest first."`
}

// GPU is what nvidia-smi last said of one. What it does not support is absent.
type GPU struct {
	Index   int    `json:"index" description:"As nvidia-smi counts."`
	Minor   *int64 `json:"minor,omitempty" description:"The number of its file in /dev, which may differ."`
	Address string `json:"pci_address"`
	UUID    string `json:"uuid,omitempty"`
	Model   string `json:"model,omitempty"`

	CorrectedErrors   *int64   `json:"ecc_corrected,omitempty" description:"Since the driver was loaded."`
	UncorrectedErrors *int64   `json:"ecc_uncorrected,omitempty"`
	RemappedRows      *int64   `json:"remapped_rows,omitempty"`
	RemapPending      bool     `json:"remap_pending,omitempty"`
	RemapFailed       bool     `json:"remap_failed,omitempty"`
	ResetRequired     bool     `json:"reset_required,omitempty"`
	Lost              bool     `json:"lost,omitempty" description:"The driver can no longer reach it."`
	Throttled         []string `json:"throttled,omitempty" description:"What holds its clocks down."`
	LinkWidth         *int64   `json:"link_width,omitempty" description:"PCIe lanes in use."`
	MaxLinkWidth      *int64   `json:"max_link_width,omitempty"`
	Replays           *int64   `json:"pcie_replays,omitempty"`
	Utilization       *int64   `json:"utilization_percent,omitempty"`
	MemoryUsed        *int64   `json:"memory_used_mib,omitempty"`
	Temperature       *int64   `json:"temperature_celsius,omitempty"`

	ReadAt time.Time `json:"read_at,omitzero"`
}

// PowerCap is among the reasons for throttling of a healthy GPU under load.
const PowerCap = "power cap"

// IsSlowed reports whether anything else holds its clocks down.
func (g *GPU) IsSlowed() bool {
	return slices.ContainsFunc(g.Throttled, func(why string) bool { return why != PowerCap })
}

// Port is what sysfs last said of one.
type Port struct {
	LinkLayer string            `json:"link_layer,omitempty" description:"InfiniBand, or Ethernet for RoCE."`
	State     string            `json:"state" description:"ACTIVE while it can carry traffic."`
	Physical  string            `json:"physical_state,omitempty"`
	Rate      string            `json:"rate,omitempty"`
	Errors    map[string]uint64 `json:"errors,omitempty" description:"Its error counters, by their names in sysfs."`

	ReadAt time.Time `json:"read_at,omitzero"`
}

// Event is something that happened to a device.
type Event struct {
	At    time.Time  `json:"at" description:"When it happened or, for a change between two readings, was found."`
	Class EventClass `json:"class" description:"program, consequence, hardware, driver, link_down or notice."`
	Xid   int        `json:"xid,omitempty"`
	PID   int        `json:"pid,omitempty" description:"Whoever touched the GPU."`
	Text  string     `json:"text"`
}

// EventClass says whose doing an event is.
type EventClass string

// The classes of event.
const (
	ProgramFault  EventClass = "program"
	Consequence   EventClass = "consequence"
	HardwareFault EventClass = "hardware"
	DriverFault   EventClass = "driver"
	LinkDown      EventClass = "link_down"
	Notice        EventClass = "notice"
)

// Breaks reports whether the device itself is at fault.
func (c EventClass) Breaks() bool { return c == HardwareFault || c == DriverFault || c == LinkDown }
