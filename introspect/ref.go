package introspect

import (
	"errors"
	"fmt"
	"strings"
)

// Kind says which level of the tree a reference names.
type Kind string

// The levels of the tree, from the top.
const (
	KindRoot  Kind = "root"
	KindHost  Kind = "host"
	KindProc  Kind = "proc"
	KindActor Kind = "actor"
)

// The labels of the singletons that every mesh has.
const (
	// ServiceProc is the proc of a host that stands for its agent.
	ServiceProc = "service"
	// HostAgent is the system actor of a ServiceProc.
	HostAgent = "host_agent"
	// ProcAgent is the system actor of every other proc.
	ProcAgent = "proc_agent"
	// MainActor is the actor that stands for a proc's program.
	MainActor = "main"
)

const (
	hostPrefix  = "host:"
	maxLocation = 512
)

// Ref names a node. It is comparable, and the zero Ref names nothing. Its text is one of:
//
//	root
//	host:host_agent.service@tcp://10.0.0.7:7947
//	rank3<MuAHeDjLCEd>@tcp://10.0.0.7:7947
//	main.rank3<MuAHeDjLCEd>@tcp://10.0.0.7:7947
type Ref struct {
	kind     Kind
	actor    part
	proc     part
	location string
}

// RootRef names the whole mesh.
func RootRef() Ref { return Ref{kind: KindRoot} }

// HostRef names the host whose agent listens at location, such as tcp://10.0.0.7:7947.
func HostRef(location string) Ref {
	return Ref{kind: KindHost, actor: HostAgent, proc: ServiceProc, location: location}
}

// ProcRef names a proc. A uid of 0 makes a singleton. The label goes through [Label].
func ProcRef(label string, uid uint64, location string) Ref {
	return Ref{kind: KindProc, proc: newPart(label, uid), location: location}
}

// Actor names an actor in the proc of r. A uid of 0 makes a singleton. The label goes
// through [Label]. The root has no proc, and gives the zero Ref.
func (r Ref) Actor(label string, uid uint64) Ref {
	if r.proc == "" {
		return Ref{}
	}
	return Ref{kind: KindActor, actor: newPart(label, uid), proc: r.proc, location: r.location}
}

// Proc names the proc that r is or lives in: for a host, its service proc. The root gives the zero Ref.
func (r Ref) Proc() Ref {
	if r.proc == "" {
		return Ref{}
	}
	return Ref{kind: KindProc, proc: r.proc, location: r.location}
}

// Host names the host that r is or lives on. The root gives the zero Ref.
func (r Ref) Host() Ref {
	if r.proc == "" {
		return Ref{}
	}
	return HostRef(r.location)
}

// Kind is empty for the zero Ref.
func (r Ref) Kind() Kind { return r.kind }

// IsZero reports whether r names nothing.
func (r Ref) IsZero() bool { return r == Ref{} }

// Location is the address of the agent that answers for r.
func (r Ref) Location() string { return r.location }

// Label is the short name of a proc or an actor, without its uid.
func (r Ref) Label() string {
	if r.kind == KindProc {
		return r.proc.label()
	}
	return r.actor.label()
}

// UID is the uid of a proc or an actor, and 0 for a singleton.
func (r Ref) UID() (uid uint64) {
	part := r.actor
	if r.kind == KindProc {
		part = r.proc
	}
	_, digits, _ := strings.Cut(strings.TrimSuffix(string(part), ">"), "<")
	for _, digit := range digits {
		uid = uid*uint64(len(base58)) + uint64(strings.IndexRune(base58, digit))
	}
	return uid
}

// String gives the text that [ParseRef] reads, and nothing for the zero Ref.
func (r Ref) String() string {
	switch r.kind {
	case KindHost:
		return hostPrefix + string(r.actor) + "." + string(r.proc) + "@" + r.location
	case KindProc:
		return string(r.proc) + "@" + r.location
	case KindActor:
		return string(r.actor) + "." + string(r.proc) + "@" + r.location
	default:
		return string(r.kind)
	}
}

// MarshalText implements [encoding.TextMarshaler].
func (r Ref) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler]. Empty text gives the zero Ref.
func (r *Ref) UnmarshalText(text []byte) (err error) {
	if len(text) == 0 {
		*r = Ref{}
		return nil
	}
	*r, err = ParseRef(string(text))
	return err
}

// ParseRef reads the text of a reference.
func ParseRef(text string) (Ref, error) {
	ref, err := parseRef(text)
	if err != nil {
		return Ref{}, fmt.Errorf("%.200q is not a reference: %w", text, err)
	}
	return ref, nil
}

func parseRef(text string) (Ref, error) {
	if text == string(KindRoot) {
		return RootRef(), nil
	}
	text, isHost := strings.CutPrefix(text, hostPrefix)
	id, location, _ := strings.Cut(text, "@")
	if err := checkLocation(location); err != nil {
		return Ref{}, err
	}
	actor, proc, isActor := strings.Cut(id, ".")
	if !isActor {
		if isHost {
			return Ref{}, errors.New("host: must be followed by an actor, such as host_agent.service")
		}
		return Ref{kind: KindProc, proc: part(id), location: location}, part(id).check()
	}
	ref := Ref{kind: KindActor, actor: part(actor), proc: part(proc), location: location}
	if isHost {
		ref.kind = KindHost
	}
	if err := ref.actor.check(); err != nil {
		return Ref{}, err
	}
	return ref, ref.proc.check()
}

func checkLocation(location string) error {
	switch {
	case location == "":
		return errors.New("it does not end in a location, such as @tcp://10.0.0.7:7947")
	case len(location) > maxLocation:
		return fmt.Errorf("its location is longer than %d bytes", maxLocation)
	case strings.ContainsFunc(location, func(c rune) bool { return c <= ' ' || c > '~' }):
		return errors.New("its location has a space or a character that is not printable ASCII")
	}
	return nil
}
