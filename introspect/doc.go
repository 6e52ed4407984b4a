// Package introspect is the typed model of a mesh: references to its nodes, the attrs that
// agents publish about them, and the views that are derived from those attrs. It does no I/O.
//
// An agent describes a node as a [Result], whose attrs are an open JSON object. The gateway
// turns that into a [NodePayload] with [DeriveProperties]. Because the object is open, agents
// of different versions can share a mesh.
//
// The invariants carry the labels that Monarch gives them. A test of the same name holds each.
//
// # Keys
//
//   - MK-1: every key has a name and a description.
//   - MK-2: no two keys share a name.
//
// # Attrs
//
//   - IA-1: the attrs of a Result are a JSON object.
//   - IA-2: a workload cannot set a declared key, whether or not the runtime has set it.
//   - IA-3: status_reason is there exactly when the status has a reason.
//   - IA-4: the failure_* attrs are there exactly when the status is "failed".
//   - IA-5: a Result always has attrs, never null or nothing.
//   - IA-6: only the keys that a view knows decide whether it decodes.
//
// # Views
//
//   - AV-1: decoding the attrs of a view gives that view back. Empty lists come back as nil,
//     and a failure that disagrees with the status is mended as IA-4 demands.
//   - AV-2: well-typed attrs that keep IA-4 fail to decode exactly when a required key is missing.
//   - AV-3: adding unknown keys leaves the decoded view as it was.
//
// # Deriving properties
//
//   - DP-1: node_type picks the view; without it error_code does, and then status.
//   - DP-2: any bytes at all give properties. Those that make no sense give an [ErrorView].
//   - DP-3: the order of DP-1 holds whichever other keys are there, and in whatever order.
//   - DP-4: a view that does not decode gives the code malformed_<view>, and the same message
//     every time.
package introspect
