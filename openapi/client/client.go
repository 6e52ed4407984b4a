// Package client calls a meshadmin gateway. The routes that Monarch has work against Monarch's
// gateway too, so references are plain strings here.
//
// An error that the gateway sent is a [*dto.APIError]. [ErrNoGateway] means that none answered.
package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
	"github.com/meshadmin/meshadmin/pyspy"
)

// Root fetches the top of the tree.
func (c *Client) Root(ctx context.Context) (dto.NodePayload, error) {
	return c.Resolve(ctx, introspect.RootRef().String())
}

// Resolve fetches a node by its reference or its short name.
func (c *Client) Resolve(ctx context.Context, reference string) (dto.NodePayload, error) {
	return fetch(ctx, c, getNode(reference), func(node dto.NodePayload) bool {
		return node.Identity != ""
	})
}

// ResolveJSON is [Client.Resolve] for callers that pass a node on: it keeps the fields that only
// Monarch or a newer gateway has.
func (c *Client) ResolveJSON(ctx context.Context, reference string) (json.RawMessage, error) {
	return fetch(ctx, c, getNode(reference), func(raw json.RawMessage) bool {
		var node dto.NodePayload
		return json.Unmarshal(raw, &node) == nil && node.Identity != ""
	})
}

// getNode asks for a node and never for another route. The proc of a profile.py is named like the
// route that samples the whole mesh, but the gateway knows its routes only by their plain spelling.
func getNode(reference string) request {
	if _, err := introspect.ParseRef(reference); err == nil || reference == "" {
		return get("/v1/"+url.PathEscape(reference), nil)
	}
	return get(fmt.Sprintf("/v1/%%%02X%s", reference[0], url.PathEscape(reference[1:])), nil)
}

// OpenAPI fetches the gateway's own description of its API.
func (c *Client) OpenAPI(ctx context.Context) (json.RawMessage, error) {
	return fetch(ctx, c, get("/v1/openapi.json", nil), func(raw json.RawMessage) bool {
		var document struct{ OpenAPI string }
		return json.Unmarshal(raw, &document) == nil && document.OpenAPI != ""
	})
}

// Tree fetches the whole mesh as text.
func (c *Client) Tree(ctx context.Context) (string, error) {
	text, err := c.send(ctx, get("/v1/tree", nil), "text/plain")
	return string(text), err
}

// Filter picks nodes. An empty list picks all.
type Filter struct {
	Kinds []introspect.Kind
	// Hosts holds names or references.
	Hosts []string
	// Job is the name of the only job whose hosts and procs are wanted.
	Job string
}

// Nodes fetches the whole mesh, or a part of it, in one call.
func (c *Client) Nodes(ctx context.Context, filter Filter) (dto.NodeList, error) {
	query := url.Values{"host": filter.Hosts}
	setGiven(query, "job", filter.Job)
	for _, kind := range filter.Kinds {
		query.Add("kind", string(kind))
	}
	return fetch(ctx, c, get("/v1/nodes", query), func(list dto.NodeList) bool { return list.Nodes != nil })
}

// StacksOptions says what [Client.Stacks] captures.
type StacksOptions struct {
	// Native adds compiled frames.
	Native bool
	// Nonblocking never pauses a process.
	Nonblocking bool
	// Threads adds the threads beside the main ones.
	Threads bool
	// Procs, Except and Job pick procs, as in [ProfileOptions].
	Procs, Except []string
	Job           string
}

// Stacks dumps every running Python proc, and groups equal stacks.
func (c *Client) Stacks(ctx context.Context, options StacksOptions) (dto.Stacks, error) {
	query := dumpQuery(pyspy.Options{Native: options.Native, Nonblocking: options.Nonblocking})
	addSelection(query, options.Procs, options.Except, options.Job)
	if options.Threads {
		query.Set("threads", "true")
	}
	return fetch(ctx, c, get("/v1/stacks", query), func(stacks dto.Stacks) bool { return stacks.Groups != nil })
}

// Dump takes the stacks of one proc. A failure of py-spy is a result, not an error.
func (c *Client) Dump(ctx context.Context, proc string, options pyspy.Options) (dto.PySpyResult, error) {
	return fetch(ctx, c, get("/v1/pyspy/"+url.PathEscape(proc), dumpQuery(options)), func(result dto.PySpyResult) bool {
		return result != dto.PySpyResult{}
	})
}

// StoreDump dumps one proc into the gateway's store, for [Client.Query].
func (c *Client) StoreDump(ctx context.Context, proc string, options pyspy.Options) (dto.StoredDump, error) {
	call := request{method: http.MethodPost, path: "/v1/pyspy_dump/" + url.PathEscape(proc), query: dumpQuery(options)}
	return fetch(ctx, c, call, func(stored dto.StoredDump) bool { return stored.DumpID != "" })
}

// Query runs one SELECT over the stored dumps. Numbers come as [encoding/json.Number].
func (c *Client) Query(ctx context.Context, sql string) (dto.QueryResponse, error) {
	return fetch(ctx, c, post("/v1/query", dto.QueryRequest{SQL: sql}), func(answer dto.QueryResponse) bool {
		return answer.Rows != nil
	})
}

// FlameGraph samples one proc and returns an SVG.
func (c *Client) FlameGraph(ctx context.Context, proc string, options dto.PySpyProfileOpts) ([]byte, error) {
	// Monarch refuses a body that leaves out what is false.
	body := map[string]any{
		"duration_s": options.DurationS, "rate_hz": options.RateHz,
		"native": options.Native, "threads": options.Threads, "nonblocking": options.Nonblocking,
	}
	return c.send(ctx, post("/v1/pyspy_profile_svg/"+url.PathEscape(proc), body), "image/svg+xml")
}

// Config fetches the settings of the agent that watches a proc.
func (c *Client) Config(ctx context.Context, proc string) (dto.ConfigDump, error) {
	return fetch(ctx, c, get("/v1/config/"+url.PathEscape(proc), nil), func(config dto.ConfigDump) bool {
		return config.Entries != nil
	})
}

// Admin asks the gateway who it is.
func (c *Client) Admin(ctx context.Context) (dto.AdminInfo, error) {
	return fetch(ctx, c, get("/v1/admin", nil), func(info dto.AdminInfo) bool { return info.ActorID != "" })
}

// Jobs lists the jobs with their states, which takes a diagnosis.
func (c *Client) Jobs(ctx context.Context) (dto.JobList, error) {
	return fetch(ctx, c, get("/v1/jobs", nil), func(list dto.JobList) bool { return list.Jobs != nil })
}

// Diagnose asks what is wrong with the mesh. From Monarch's gateway the error is [errors.ErrUnsupported].
func (c *Client) Diagnose(ctx context.Context, options dto.DiagnoseRequest) (dto.Diagnosis, error) {
	return fetch(ctx, c, post("/v1/diagnose", options), func(diagnosis dto.Diagnosis) bool { return diagnosis.Verdict != "" })
}

func dumpQuery(options pyspy.Options) url.Values {
	query := url.Values{}
	for name, on := range map[string]bool{
		"native":      options.Native,
		"native_all":  options.NativeAll,
		"nonblocking": options.Nonblocking,
		"locals":      options.Locals,
	} {
		if on {
			query.Set(name, "true")
		}
	}
	return query
}
