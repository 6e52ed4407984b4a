// Package mesh diagnoses a live mesh. It builds a model from the topology, and is the engine's
// provider of facts about it, which it gets from the HTTP API alone.
//
// The states and their conditions are the types in the folder rules. The facts come in three
// rounds, each one probe whatever the size of the mesh: the nodes, the stacks, and a closer look
// where those leave room for doubt.
package mesh
