// Package openapi holds the table of the API's operations. The gateway takes its routes from
// that table, and the OpenAPI document is reflected from it, so neither can have an operation
// that the other lacks.
package openapi

import (
	"net/http"
	"slices"

	"github.com/meshadmin/meshadmin/dto"
)

// Operation is one route of the API.
type Operation struct {
	ID     string
	Method string
	// Path has at most one {parameter}.
	Path    string
	Summary string
	// MediaType is that of a successful answer.
	MediaType string
	// Accepted is set if a success only starts the work.
	Accepted bool
	// Public is set if it needs no token, which is only for what tells nothing of the mesh.
	Public bool

	description string
	// params is a struct with path and query tags.
	params any
	// body and answer are examples, whose types give the schemas.
	body         any
	bodyOptional bool
	answer       any
	// otherMedia are the media types that a success may have in place of MediaType.
	otherMedia []string
	// errors leaves out those that any operation can give.
	errors causes
}

// causes says when each error is given.
type causes map[dto.ErrorCode]string

const (
	mediaJSON   = "application/json"
	mediaBinary = "application/octet-stream"

	badProc    = "The reference is malformed or not a proc's, the name is ambiguous, or a parameter is wrong."
	noLiveProc = "There is no such proc, it has ended, or its agent does not answer."
	noProc     = "There is no such proc, or its agent does not answer."
)

var commonErrors = causes{
	dto.CodeBadRequest:    "The request or one of its parameters is malformed.",
	dto.CodeForbidden:     "The request has a foreign Host or Origin, or asks for locals that the agent does not allow.",
	dto.CodeInternalError: "The gateway, an agent or py-spy failed. The message has the cause.",
}

// Operations lists every operation.
func Operations() []Operation {
	return slices.Concat(treeOperations, stackOperations, evidenceOperations, profileOperations, viewOperations, incidentOperations, gatewayOperations, metricsOperations, pageOperations)
}

// Status is the HTTP status of a success.
func (o Operation) Status() int {
	if o.Accepted {
		return http.StatusAccepted
	}
	return http.StatusOK
}

var treeOperations = []Operation{{
	ID: "diagnose", Method: http.MethodPost, Path: "/v1/diagnose", MediaType: mediaJSON,
	Summary:     "Name the proc that hung or killed the job",
	description: "Runs the diagnosis engine on the live mesh. Every verdict is HTTP 200. It does not wait for hang_after to pass: a shorter wait with no rank at work gives inconclusive. It may sample the procs for a few seconds.",
	body:        dto.DiagnoseRequest{HangAfter: "2s"}, bodyOptional: true,
	answer: exampleDiagnosis,
	errors: causes{
		dto.CodeBadRequest:     "The body is malformed.",
		dto.CodeNotFound:       noSuchJob,
		dto.CodeGatewayTimeout: "The deadline passed before anything was known.",
	},
}, {
	ID: "getRoot", Method: http.MethodGet, Path: "/v1/root", MediaType: mediaJSON,
	Summary:     "The top of the tree",
	description: "Its children are the hosts, sorted by name, those that are down included.",
	answer:      exampleRoot,
}, {
	ID: "resolveReference", Method: http.MethodGet, Path: "/v1/{reference}", MediaType: mediaJSON,
	Summary:     "One host, proc or actor",
	description: "Asks the node's agent. For a host that is down, the answer is what the mesh last knew, and the host's status says so.",
	params:      referenceParams{},
	answer:      exampleProc,
	errors: causes{
		dto.CodeBadRequest:     "The name is ambiguous. details.references lists the candidates.",
		dto.CodeNotFound:       "The reference is unknown or malformed.",
		dto.CodeGatewayTimeout: "The node's host does not answer.",
	},
}, {
	ID: "getTree", Method: http.MethodGet, Path: "/v1/tree", MediaType: "text/plain",
	Summary:     "The whole tree as text",
	description: "One line for each node, with its URL. For people: programs should read /v1/nodes.",
	params:      oneJobParams{},
	answer:      exampleTree,
	errors:      causes{dto.CodeNotFound: noSuchJob},
}, {
	ID: "getNodes", Method: http.MethodGet, Path: "/v1/nodes", MediaType: mediaJSON,
	Summary:     "Every node in one call",
	description: "Asks all hosts at once. A host that does not answer is an entry in errors, and never fails the call.",
	params:      nodesParams{},
	answer:      dto.NodeList{Nodes: []dto.NodePayload{exampleRoot, exampleProc}, Errors: exampleErrors},
	errors: causes{
		dto.CodeBadRequest: "A kind is unknown.",
		dto.CodeNotFound:   "A host or the job is unknown.",
	},
}, {
	ID: "getConfig", Method: http.MethodGet, Path: "/v1/config/{proc_reference}", MediaType: mediaJSON,
	Summary:     "The settings of a proc's agent",
	description: "Each setting with its value in force, its source, its default and its variable.",
	params:      procParams{},
	answer:      exampleConfig,
	errors: causes{
		dto.CodeBadRequest:     badProc,
		dto.CodeNotFound:       noProc,
		dto.CodeGatewayTimeout: "The agent did not answer within --config-dump-bridge-timeout.",
	},
}}

var stackOperations = []Operation{{
	ID: "getStacks", Method: http.MethodGet, Path: "/v1/stacks", MediaType: mediaJSON,
	Summary:     "The stacks of all procs, grouped",
	description: "Dumps every running Python proc at once, and folds equal main-thread stacks. Whatever cannot be dumped is an entry in errors, and never fails the call.",
	params:      stacksParams{},
	answer:      exampleStacks,
	errors:      causes{dto.CodeNotFound: "A proc that was named does not exist."},
}, {
	ID: "getPyspy", Method: http.MethodGet, Path: "/v1/pyspy/{proc_reference}", MediaType: mediaJSON,
	Summary:     "The stacks of one proc",
	description: "Runs py-spy on the proc's host. BinaryNotFound and Failed are HTTP 200 too. A host's service proc gives the goroutines of its agent.",
	params:      dumpParams{},
	answer:      exampleDump,
	errors: causes{
		dto.CodeBadRequest:     badProc,
		dto.CodeNotFound:       noProc,
		dto.CodeGatewayTimeout: "The agent did not answer within --pyspy-bridge-timeout.",
	},
}, {
	ID: "pyspyProfileSvg", Method: http.MethodPost, Path: "/v1/pyspy_profile_svg/{proc_reference}", MediaType: "image/svg+xml",
	Summary:     "A flame graph of one proc",
	description: "Samples all threads, sleeping ones too, and answers when the time is up. A caller that leaves ends the recording.",
	params:      procParams{},
	body:        dto.PySpyProfileOpts{DurationS: 2, RateHz: 100},
	answer:      `<svg xmlns="http://www.w3.org/2000/svg">...</svg>`,
	errors: causes{
		dto.CodeBadRequest:         badProc,
		dto.CodeNotFound:           noLiveProc,
		dto.CodeServiceUnavailable: "The proc's host has no py-spy, or too many recordings are running.",
		dto.CodeGatewayTimeout:     "py-spy or the agent ran out of time.",
	},
}, {
	ID: "pyspyDumpAndStore", Method: http.MethodPost, Path: "/v1/pyspy_dump/{proc_reference}", MediaType: mediaJSON,
	Summary:     "Dump one proc into the store",
	description: "The dump goes into this gateway's tables for /v1/query. A failed capture is an error, and stores nothing.",
	params:      dumpParams{},
	answer:      dto.StoredDump{DumpID: "5f0c6a52-7d1e-4b39-9c55-0e8a1f3b2d47"},
	errors: causes{
		dto.CodeBadRequest:         badProc,
		dto.CodeNotFound:           noLiveProc,
		dto.CodeServiceUnavailable: "The proc's host has no py-spy.",
		dto.CodeGatewayTimeout:     "py-spy or the agent ran out of time.",
	},
}, {
	ID: "queryProxy", Method: http.MethodPost, Path: "/v1/query", MediaType: mediaJSON,
	Summary:     "Query the stored dumps",
	description: "Runs one SELECT over pyspy_dumps, pyspy_stack_traces, pyspy_frames and pyspy_local_variables. Nothing else can be read, and nothing can be written.",
	body:        dto.QueryRequest{SQL: "SELECT name, line FROM pyspy_frames WHERE frame_depth = 0"},
	answer:      dto.QueryResponse{Rows: []map[string]any{{"name": "load_shard", "line": 41}}},
	errors:      causes{dto.CodeBadRequest: "The statement is malformed or not allowed, or it met --query-timeout or --query-max-rows."},
}}

var gatewayOperations = []Operation{{
	ID: "getAdminInfo", Method: http.MethodGet, Path: "/v1/admin", MediaType: mediaJSON,
	Summary:     "Which gateway this is",
	description: "Names the agent that serves this gateway.",
	answer:      exampleAdmin,
}, {
	ID: "getOpenapi", Method: http.MethodGet, Path: "/v1/openapi.json", MediaType: mediaJSON,
	Summary:     "The OpenAPI document",
	description: "This document, in OpenAPI 3.1.",
	answer:      map[string]any{"openapi": "3.1.0"},
}, {
	ID: "getSchema", Method: http.MethodGet, Path: "/v1/schema", MediaType: mediaJSON,
	Summary:     "The JSON Schema of a node",
	description: "NodePayload, in JSON Schema 2020-12.",
	answer:      map[string]any{"title": "NodePayload"},
}, {
	ID: "getAdminSchema", Method: http.MethodGet, Path: "/v1/schema/admin", MediaType: mediaJSON,
	Summary:     "The JSON Schema of /v1/admin",
	description: "AdminInfo, in JSON Schema 2020-12.",
	answer:      map[string]any{"title": "AdminInfo"},
}, {
	ID: "getErrorSchema", Method: http.MethodGet, Path: "/v1/schema/error", MediaType: mediaJSON,
	Summary:     "The JSON Schema of an error",
	description: "ApiErrorEnvelope, in JSON Schema 2020-12.",
	answer:      map[string]any{"title": "ApiErrorEnvelope"},
}, {
	ID: "getSkill", Method: http.MethodGet, Path: "/SKILL.md", MediaType: "text/markdown",
	Summary:     "A guide for automated clients",
	description: "How to find out what is wrong with a job through this API, in Markdown.",
	answer:      "# meshadmin\n",
}, {
	ID: "getHealth", Method: http.MethodGet, Path: "/healthz", Public: true, MediaType: mediaJSON,
	Summary:     "Whether the gateway runs",
	description: "Says nothing of the job: for that, ask /v1/diagnose.",
	answer:      dto.Health{Status: "ok"},
	errors:      causes{dto.CodeServiceUnavailable: "The agent's search for processes is stuck."},
}, {
	ID: "getReadiness", Method: http.MethodGet, Path: "/readyz", Public: true, MediaType: mediaJSON,
	Summary:     "Whether the gateway can answer",
	description: "Succeeds while the gateway's own agent is a live member of the mesh and answers.",
	answer:      dto.Health{Status: "ok"},
	errors:      causes{dto.CodeServiceUnavailable: "The agent has left the mesh or does not answer."},
}, {
	ID: "listAgentProfiles", Method: http.MethodGet, Path: "/debug/pprof/", MediaType: "text/html",
	Summary:     "The agent's own Go profiles",
	description: "An index of the profiles of the agent itself, not of the job.",
	answer:      "<html>...</html>",
}, {
	ID: "getAgentProfile", Method: http.MethodGet, Path: "/debug/pprof/{profile}", MediaType: mediaBinary,
	Summary:     "One Go profile of the agent",
	description: "For go tool pprof. With debug above 0 the answer is text.",
	params:      profileParams{},
	otherMedia:  []string{"text/plain"},
	answer:      "(a gzipped profile.proto)",
	errors: causes{
		dto.CodeBadRequest:         "A parameter is wrong, or both seconds and debug are given.",
		dto.CodeNotFound:           "There is no such profile.",
		dto.CodeServiceUnavailable: "Another CPU profile or trace is running.",
	},
}}
