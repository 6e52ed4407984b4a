// Package survey gathers, through the gateway's API, all that a diagnosis goes by. A Survey is
// plain data, so a saved one gives the same answer with no mesh.
package survey

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/pprof/profile"
	"github.com/sourcegraph/conc/iter"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/engine/mesh/internal/places"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/openapi/client"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Survey is what was seen of a mesh.
type Survey struct {
	// HangAfter was given for this diagnosis, or is 0. Default applies if no agent was given one either.
	HangAfter time.Duration `json:"hang_after_ns"`
	Default   time.Duration `json:"default_hang_after_ns"`
	// Places is the user's own part of the table of waiting places.
	Places []byte `json:"places,omitempty"`

	// Rounds is how many rounds of evidence were gathered before the budget ran out.
	Rounds int `json:"rounds"`

	// Nodes were asked for at AskedAt and had come by AnsweredAt, on our clock.
	Nodes      dto.NodeList `json:"nodes"`
	AskedAt    time.Time    `json:"asked_at"`
	AnsweredAt time.Time    `json:"answered_at"`

	// Stacks had come by StacksAt.
	Stacks   *dto.Stacks `json:"stacks,omitempty"`
	StacksAt time.Time   `json:"stacks_at,omitzero"`
	// Compiled holds, by the key of a Python stack, the compiled frames that were seen inside it.
	Compiled map[string][]places.Compiled `json:"compiled,omitempty"`
	Bursts   []Burst                      `json:"bursts,omitempty"`
	// Unsampled says, by proc, why a burst that was meant for it has none of its samples.
	Unsampled map[string]string `json:"unsampled,omitempty"`
	// Stepped says, by witness, whether it came out of its wait after the first burst.
	Stepped map[string]bool `json:"stepped,omitempty"`
}

// Burst is a second of samples, by proc.
type Burst map[string][]Tally

// Tally is how often one thread was seen with one stack.
type Tally struct {
	Main   bool         `json:"main,omitempty"`
	Thread int64        `json:"thread,omitempty"`
	Stack  places.Stack `json:"stack"`
	Count  int          `json:"count"`
}

// ReadNodes fetches the hosts, the procs, and the actors that procs have published.
func (s *Survey) ReadNodes(ctx context.Context, api *client.Client) error {
	askedAt := time.Now().UTC()
	nodes, err := api.Nodes(ctx, client.Filter{Kinds: []introspect.Kind{introspect.KindHost, introspect.KindProc}})
	if err != nil {
		return fmt.Errorf("listing the mesh: %w", err)
	}
	answeredAt := time.Now().UTC()

	const builtIn = 2 // main and proc_agent
	var publishing []string
	for _, node := range nodes.Nodes {
		if proc := node.Properties.Proc; proc != nil && proc.NumActors > builtIn && node.Parent != nil {
			publishing = append(publishing, *node.Parent)
		}
	}
	if len(publishing) > 0 {
		filter := client.Filter{Kinds: []introspect.Kind{introspect.KindActor}}
		if publishing = slices.Compact(publishing); len(publishing) <= MaxNamed {
			filter.Hosts = publishing
		}
		actors, err := api.Nodes(ctx, filter)
		if err != nil {
			return fmt.Errorf("listing the actors: %w", err)
		}
		nodes.Nodes, nodes.Errors = append(nodes.Nodes, actors.Nodes...), append(nodes.Errors, actors.Errors...)
	}
	s.Nodes, s.AskedAt, s.AnsweredAt = nodes, askedAt, answeredAt
	return nil
}

// MaxNamed is how many references fit in a URL with ease. Beyond it we ask for everything.
const MaxNamed = 64

// ReadStacks fetches where every main thread is. It pauses no proc: a thread that stands still is
// read exactly without that, and one that moves is not at fault.
func (s *Survey) ReadStacks(ctx context.Context, api *client.Client) error {
	stacks, err := api.Stacks(ctx, client.StacksOptions{Nonblocking: true})
	if err != nil {
		return fmt.Errorf("taking stacks: %w", err)
	}
	s.Stacks, s.StacksAt = &stacks, time.Now().UTC()
	return nil
}

// StackOf returns the Python frames among these.
func StackOf(frames []dto.PySpyFrame) (stack places.Stack) {
	for _, frame := range frames {
		if !frame.Typed().IsNative() {
			stack = append(stack, places.Line(frame.Filename, frame.Line, frame.Name))
		}
	}
	return stack
}

// ReadCompiled looks at the compiled frames of these procs' main threads. Where that fails, the
// Python frames are all that we know.
func (s *Survey) ReadCompiled(ctx context.Context, api *client.Client, procs []string) {
	dumps := iter.Mapper[string, *pyspy.Ok]{MaxGoroutines: len(procs)}.Map(procs, func(proc *string) *pyspy.Ok {
		result, err := api.Dump(ctx, *proc, pyspy.Options{Native: true})
		if err != nil {
			return nil
		}
		return result.Typed().Ok
	})
	if s.Compiled == nil {
		s.Compiled = map[string][]places.Compiled{}
	}
	for _, dump := range dumps {
		if dump == nil || dump.MainThread() == nil {
			continue
		}
		var stack places.Stack
		compiled := []places.Compiled{}
		for _, frame := range dump.MainThread().Frames {
			if !frame.IsNative() {
				stack = append(stack, places.Line(frame.Filename, frame.Line, frame.Name))
			} else if stack == nil {
				compiled = append(compiled, places.Compiled{Library: path.Base(frame.Module), Symbol: frame.Name})
			}
		}
		if len(compiled) >= len(s.Compiled[stack.Key()]) {
			s.Compiled[stack.Key()] = compiled
		}
	}
}

// ReadBurst samples these procs for a second, without pausing them.
func (s *Survey) ReadBurst(ctx context.Context, api *client.Client, procs []string) error {
	const rate = 50
	options := client.ProfileOptions{Seconds: 1, Rate: rate, Nonblocking: true}
	if len(procs) <= MaxNamed {
		options.Procs = procs
	}
	samples, err := api.Profile(ctx, options)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	burst := Burst{}
	s.Bursts = append(s.Bursts, burst)
	if err != nil {
		for _, proc := range procs {
			s.noteUnsampled(proc, err.Error())
		}
		return nil
	}
	stacks := map[string]places.Stack{} // ranks share them
	for _, sample := range samples.Sample {
		tally := Tally{Main: label(sample, "main") != "", Count: int(sample.Value[0])}
		tally.Thread, _ = strconv.ParseInt(label(sample, "tid"), 10, 64)
		var ids []byte
		for _, location := range sample.Location {
			ids = binary.AppendUvarint(ids, location.ID)
		}
		if tally.Stack = stacks[string(ids)]; tally.Stack == nil {
			tally.Stack = stackOfSample(sample)
			stacks[string(ids)] = tally.Stack
		}
		proc := label(sample, "reference")
		burst[proc] = append(burst[proc], tally)
	}
	s.explainGaps(burst, procs, samples.Comments)
	return nil
}

// explainGaps notes the procs that a burst lacks. A profile's comments name them as HOST or HOST/PROC.
func (s *Survey) explainGaps(burst Burst, procs, comments []string) {
	reasons := map[string]string{}
	for _, comment := range comments {
		name, reason, _ := strings.Cut(strings.TrimPrefix(comment, dto.NoSamples), ": ")
		reasons[name] = reason
	}
	hosts, byProc := map[string]string{}, map[string]string{}
	for _, node := range s.Nodes.Nodes {
		if host := node.Properties.Host; host != nil {
			hosts[node.Identity] = host.Name
		} else if proc := node.Properties.Proc; proc != nil && node.Parent != nil {
			byProc[node.Identity] = cmp.Or(reasons[hosts[*node.Parent]+"/"+proc.ProcName], reasons[hosts[*node.Parent]])
		}
	}
	for _, proc := range procs {
		if len(burst[proc]) == 0 {
			s.noteUnsampled(proc, cmp.Or(byProc[proc], "no sample came"))
		}
	}
}

func (s *Survey) noteUnsampled(proc, reason string) {
	if s.Unsampled == nil {
		s.Unsampled = map[string]string{}
	}
	s.Unsampled[proc] = reason
}

func stackOfSample(sample *profile.Sample) (stack places.Stack) {
	for _, location := range sample.Location {
		for _, line := range location.Line {
			stack = append(stack, places.Line(line.Function.Filename, int(line.Line), line.Function.Name))
		}
	}
	return stack
}

func label(sample *profile.Sample, key string) string {
	if values := sample.Label[key]; len(values) > 0 {
		return values[0]
	}
	return ""
}
