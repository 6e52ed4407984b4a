package dto

import "time"

// AdminInfo says which gateway answered.
type AdminInfo struct {
	ActorID string `json:"actor_id" description:"Reference of the agent that serves this gateway."`
	ProcID  string `json:"proc_id" description:"Reference of that agent's proc."`
	Host    string `json:"host" description:"The host part of url."`
	URL     string `json:"url" description:"Where this gateway was reached."`
}

// Health is the answer of the daemon's own checks.
type Health struct {
	Status  string    `json:"status" enum:"ok"`
	SavedAt time.Time `json:"saved_at,omitzero" description:"When the mesh was seen, if the gateway is that of meshadmin view."`
}

// ConfigDump lists the settings in force.
type ConfigDump struct {
	Entries []ConfigEntry `json:"entries" description:"Sorted by name."`
}

// ConfigEntry is one setting.
type ConfigEntry struct {
	Name               string `json:"name"`
	Value              string `json:"value"`
	DefaultValue       string `json:"default_value"`
	Source             string `json:"source" description:"default, file, env, flag or runtime."`
	ChangedFromDefault bool   `json:"changed_from_default"`
	EnvVar             string `json:"env_var" description:"The variable that sets it."`
}

// StoredDump names a dump in the store.
type StoredDump struct {
	DumpID string `json:"dump_id" description:"The key of the dump in the tables of /v1/query."`
}

// QueryRequest asks about stored dumps.
type QueryRequest struct {
	SQL string `json:"sql" minLength:"1" description:"One SELECT statement, in SQLite's dialect."`
}

// QueryResponse answers a QueryRequest.
type QueryResponse struct {
	Rows []map[string]any `json:"rows" description:"An object for each row, by column name."`
}
