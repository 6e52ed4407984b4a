package introspect

import (
	"bytes"
	"encoding/json"
	"sync"
	"time"
	"unicode/utf8"
)

// Result is an agent's description of one node, as agents send it to each other.
// Make one with [NewResult].
type Result struct {
	Identity Ref `json:"identity"`
	// Parent is the container of the node. The root has the zero Ref.
	Parent   Ref   `json:"parent,omitzero"`
	Children []Ref `json:"children,omitempty"`
	// Attrs is a JSON object (IA-1, IA-5).
	Attrs json.RawMessage `json:"attrs"`
	AsOf  time.Time       `json:"as_of"`

	decoded func() NodePayload
}

// NewResult describes a node as it was at asOf. The parent follows from the identity: an
// actor's is its proc, even when another actor supervises it.
func NewResult(identity Ref, attrs Attrs, children []Ref, asOf time.Time) Result {
	result := Result{Identity: identity, Children: children, Attrs: attrs.JSON(), AsOf: asOf}
	switch identity.Kind() {
	case KindHost:
		result.Parent = RootRef()
	case KindProc:
		result.Parent = identity.Host()
	case KindActor:
		result.Parent = identity.Proc()
	}
	return result
}

// NodePayload is a node with its attrs decoded.
type NodePayload struct {
	Identity   Ref
	Parent     Ref
	Children   []Ref
	Properties Properties
	AsOf       time.Time
}

// Properties is what is known of a node.
type Properties struct {
	// View is never nil, and holds a value, not a pointer.
	View View
	// Attrs holds the attrs that View does not show.
	Attrs Attrs
}

// Shared returns the result for several readers, who then decode it only once. None of them may
// change it or its payload.
func (r Result) Shared() Result {
	r.decoded = sync.OnceValue(r.Payload)
	return r
}

// Payload decodes the result.
func (r Result) Payload() NodePayload {
	if r.decoded != nil {
		return r.decoded()
	}
	properties := DeriveProperties(r.Attrs)
	if actor, ok := properties.View.(ActorView); ok && actor.Failure != nil && actor.Failure.RootCauseActor.IsZero() {
		actor.Failure.RootCauseActor = r.Identity
	}
	return NodePayload{Identity: r.Identity, Parent: r.Parent, Children: r.Children, Properties: properties, AsOf: r.AsOf}
}

// DeriveProperties decodes the attrs of any node. It cannot fail: what makes no sense gives
// an [ErrorView] with the code parse_error, unknown_node_type or malformed_<view>.
func DeriveProperties(data json.RawMessage) Properties {
	// Leftover attrs go out as they came, and most clients refuse a whole answer for one bad byte.
	if !utf8.Valid(data) {
		data = bytes.ToValidUTF8(data, []byte(string(utf8.RuneError)))
	}
	attrs, err := splitObject(bytes.Clone(data))
	if err != nil {
		return errorProperties("parse_error", "the attrs are not a JSON object: "+err.Error())
	}
	if attrs == nil {
		return errorProperties("parse_error", "the attrs are null, not a JSON object")
	}
	switch nodeType, _ := keyNodeType.Get(attrs); {
	case nodeType == KindRoot:
		return derive(attrs, "malformed_root", RootViewFromAttrs)
	case nodeType == KindHost:
		return derive(attrs, "malformed_host", HostViewFromAttrs)
	case nodeType == KindProc:
		return derive(attrs, "malformed_proc", ProcViewFromAttrs)
	case nodeType == "error" || keyErrorCode.present(attrs):
		return derive(attrs, "malformed_error", ErrorViewFromAttrs)
	case keyStatus.present(attrs):
		return derive(attrs, "malformed_actor", ActorViewFromAttrs)
	default:
		return errorProperties("unknown_node_type", "the attrs have no known node_type, no error_code and no status")
	}
}

func derive[V View](attrs Attrs, code string, decode func(Attrs) (V, error)) Properties {
	view, err := decode(attrs)
	if err != nil {
		return errorProperties(code, err.Error())
	}
	delete(attrs, keyNodeType.name)
	for _, f := range view.shown() {
		delete(attrs, f.name)
	}
	return Properties{View: view, Attrs: attrs}
}

func errorProperties(code, message string) Properties {
	return Properties{View: ErrorView{Code: code, Message: message}}
}
