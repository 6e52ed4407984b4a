package dto

import (
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/introspect"
)

const reasonSeparator = ": "

// FromNode gives the wire form of a node.
func FromNode(node introspect.NodePayload) NodePayload {
	return NodePayload{
		Identity:   node.Identity.String(),
		Properties: fromProperties(node.Properties),
		Children:   References(node.Children),
		Parent:     nullIfZero(node.Parent.String()),
		AsOf:       timeText(node.AsOf),
	}
}

func fromProperties(properties introspect.Properties) NodeProperties {
	attrs := properties.Attrs
	if attrs == nil {
		attrs = introspect.Attrs{}
	}
	switch view := properties.View.(type) {
	case introspect.RootView:
		return NodeProperties{Root: fromRoot(view)}
	case introspect.HostView:
		return NodeProperties{Host: fromHost(view, attrs)}
	case introspect.ProcView:
		return NodeProperties{Proc: fromProc(view, attrs)}
	case introspect.ActorView:
		return NodeProperties{Actor: fromActor(view, attrs)}
	case introspect.ErrorView:
		return NodeProperties{Error: new(ErrorProperties(view))}
	default:
		return NodeProperties{Error: &ErrorProperties{Code: "unknown_node_type", Message: "the node has no view"}}
	}
}

func fromRoot(view introspect.RootView) *RootProperties {
	return &RootProperties{
		NumHosts:       view.NumHosts,
		StartedAt:      timeText(view.StartedAt),
		StartedBy:      view.StartedBy,
		SystemChildren: References(view.SystemChildren),
	}
}

func fromHost(view introspect.HostView, attrs introspect.Attrs) *HostProperties {
	return &HostProperties{
		Addr:           view.Addr,
		NumProcs:       view.NumProcs,
		SystemChildren: References(view.SystemChildren),
		Memory:         ProcessMemoryStats(view.Memory),
		Name:           view.Name,
		Status:         string(view.Status),
		Attrs:          attrs,
	}
}

func fromProc(view introspect.ProcView, attrs introspect.Attrs) *ProcProperties {
	return &ProcProperties{
		ProcName:            view.Name,
		NumActors:           view.NumActors,
		SystemChildren:      References(view.SystemChildren),
		StoppedChildren:     References(view.StoppedChildren),
		StoppedRetentionCap: view.StoppedRetentionCap,
		IsPoisoned:          view.IsPoisoned,
		FailedActorCount:    view.FailedActorCount,
		Debug: ProcDebugStats{
			Memory:                ProcessMemoryStats(view.Memory),
			QueueDepthTotal:       view.Queue.Total,
			QueueDepthMax:         view.Queue.Max,
			QueueDepthHighWater:   view.Queue.HighWaterMark,
			LastNonzeroQueueAgeMS: view.Queue.LastNonzeroAgeMS,
		},
		PID:      view.PID,
		Rank:     view.Rank,
		Command:  quote.Shell(view.Command...),
		State:    view.State,
		ExitCode: view.ExitCode,
		Signal:   view.Signal,
		Attrs:    attrs,
	}
}

func fromActor(view introspect.ActorView, attrs introspect.Attrs) *ActorProperties {
	actor := &ActorProperties{
		ActorStatus:           view.Status,
		ActorType:             view.Type,
		InstanceID:            view.InstanceID,
		MessagesProcessed:     view.MessagesProcessed,
		LastMessageHandler:    nullIfZero(view.LastHandler),
		TotalProcessingTimeUS: view.TotalProcessingTimeUS,
		QueueDepth:            view.QueueDepth,
		FlightRecorder:        nullIfZero(view.FlightRecorder),
		IsSystem:              view.IsSystem,
		Attrs:                 attrs,
	}
	if view.StatusReason != "" {
		actor.ActorStatus += reasonSeparator + view.StatusReason
	}
	if !view.CreatedAt.IsZero() {
		actor.CreatedAt = new(timeText(view.CreatedAt))
	}
	if execution := view.Execution; execution != nil {
		actor.Execution = &Execution{
			ActiveCount:    execution.ActiveCount,
			ActiveHandlers: toWire(execution.ActiveHandlers, fromHandler),
			Complete:       execution.Complete,
			Truncated:      execution.Truncated,
		}
	}
	if failure := view.Failure; failure != nil {
		actor.FailureInfo = &FailureInfo{
			ErrorMessage:   failure.Message,
			RootCauseActor: failure.RootCauseActor.String(),
			RootCauseName:  nullIfZero(failure.RootCauseName),
			OccurredAt:     timeText(failure.OccurredAt),
			IsPropagated:   failure.IsPropagated,
		}
	}
	return actor
}

func fromHandler(handler introspect.ActiveHandler) ActiveHandler {
	return ActiveHandler{Name: handler.Name, ActiveCount: handler.ActiveCount, OldestSince: timeText(handler.OldestSince)}
}
