package store

import "strings"

// ledgerSchema has the columns that queries filter by. The rest of each row is JSON in body, as
// package incident declares it. Times are Unix microseconds, and 0 for none.
const ledgerSchema = `
CREATE TABLE incidents (
	id            SERIAL_KEY,
	dedupe_key    TEXT NOT NULL UNIQUE,
	status        TEXT NOT NULL,
	severity      TEXT NOT NULL,
	source        TEXT NOT NULL,
	rule          TEXT NOT NULL,
	host          TEXT NOT NULL,
	since_us      BIGINT NOT NULL,
	last_fired_us BIGINT NOT NULL,
	silenced_us   BIGINT NOT NULL,
	resolved_us   BIGINT NOT NULL,
	body          TEXT NOT NULL
);
CREATE INDEX incidents_by_firing ON incidents (last_fired_us);
CREATE INDEX incidents_by_silence ON incidents (silenced_us);
CREATE TABLE diagnoses (
	incident_id BIGINT PRIMARY KEY REFERENCES incidents ON DELETE CASCADE,
	body        TEXT NOT NULL
);
CREATE TABLE events (
	id          SERIAL_KEY,
	incident_id BIGINT NOT NULL REFERENCES incidents ON DELETE CASCADE,
	at_us       BIGINT NOT NULL,
	body        TEXT NOT NULL
);
CREATE INDEX events_of_incident ON events (incident_id);
CREATE TABLE reports (
	incident_id BIGINT NOT NULL REFERENCES incidents ON DELETE CASCADE,
	attempt     BIGINT NOT NULL,
	status      TEXT NOT NULL,
	task        TEXT NOT NULL,
	owner       TEXT NOT NULL,
	urgency     BIGINT NOT NULL,
	due_us      BIGINT NOT NULL,
	created_us  BIGINT NOT NULL,
	by_model    BOOLEAN NOT NULL,
	body        TEXT NOT NULL,
	PRIMARY KEY (incident_id, attempt)
);
CREATE INDEX reports_by_task ON reports (task, owner, urgency DESC, incident_id);
CREATE INDEX reports_by_status ON reports (status);
CREATE TABLE tokens (
	day  TEXT PRIMARY KEY,
	used BIGINT NOT NULL
);
`

// As with the dumps, step n takes a store from version n to n+1, and a released one never changes.
var (
	ledgerMigrations = []string{strings.ReplaceAll(ledgerSchema, "SERIAL_KEY", "INTEGER PRIMARY KEY AUTOINCREMENT")}

	postgresMigrations = []string{strings.ReplaceAll(ledgerSchema, "SERIAL_KEY", "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY") + `
CREATE TABLE gateways (
	seat      TEXT PRIMARY KEY,
	id        TEXT NOT NULL,
	arrived   TIMESTAMPTZ NOT NULL,
	lapses_at TIMESTAMPTZ NOT NULL
);
CREATE TABLE dumps (
	seq          BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
	dump_id      TEXT NOT NULL UNIQUE,
	timestamp_us BIGINT NOT NULL,
	bytes        BIGINT NOT NULL,
	body         TEXT NOT NULL
);`}
)
