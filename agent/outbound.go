package agent

import (
	"context"
	"encoding/json"

	"github.com/meshadmin/meshadmin/agent/internal/gossip"
	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/introspect"
)

// All that an agent tells of its host passes through this file, and is masked here: to a peer or to its own
// gateway as the answer to a call, and to gossip as a note. Text needs masking before that only where it is
// cut, becomes a name, or is encoded as bytes.

// answer is the only caller of local.
func (c call[Options, Reply]) answer(ctx context.Context, a *Agent, ref introspect.Ref, options Options) (Reply, error) {
	reply, err := c.local(a, ctx, ref, options)
	if c.name == relayName {
		return reply, err // a gateway's own answer, which must be the same through any other
	}
	if err != nil {
		err = maskedError{err}
	}
	return mask.All(reply), err
}

type maskedError struct{ error }

func (e maskedError) Error() string { return mask.Text(e.error.Error()) }
func (e maskedError) Unwrap() error { return e.error }

// noteOf returns the note of a proc. That of a hand-over holds its whole record.
func noteOf(record procs.Record, handOver bool) gossip.Note {
	record = mask.All(record)
	note := gossip.Note{ID: record.UID, Rev: record.Rev, Ended: record.End != nil, Failed: record.Failed(), Brief: record.Brief(gossip.MaxBrief)}
	if handOver {
		note.Full, _ = json.Marshal(record)
	}
	return note
}
