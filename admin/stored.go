package admin

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/pyspy"
)

// dumpStore is in SQLite or in PostgreSQL.
type dumpStore interface {
	SaveDump(ctx context.Context, procRef string, dump *pyspy.Ok) (string, error)
	Query(ctx context.Context, sql string, limits store.Limits) ([]map[string]any, error)
	Close() error
}

func openDumps(values *settings.Values, log *slog.Logger) (dumpStore, error) {
	dir, maxBytes := settings.DataDir.Get(values), settings.StoreMaxBytes.Get(values)
	if url := settings.Store.Get(values); url != "" {
		return store.OpenSharedDumps(context.Background(), url, dir, maxBytes, log)
	}
	return store.Open(dir, maxBytes, log)
}

// lazyStore opens the store at its first use, so that a gateway that is never asked for it
// writes nothing, and a bad disk harms only the routes that need it.
type lazyStore struct {
	mu     sync.Mutex
	store  dumpStore
	closed bool
}

// open tries again at each call until it succeeds, so that a mended disk needs no restart.
func (l *lazyStore) open(values *settings.Values, log *slog.Logger) (dumpStore, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, errors.New("the gateway is shutting down")
	}
	if l.store == nil {
		opened, err := openDumps(values, log)
		if err != nil {
			return nil, err
		}
		l.store = opened
	}
	return l.store, nil
}

func (l *lazyStore) close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	opened := l.store
	l.store, l.closed = nil, true
	if opened == nil {
		return nil
	}
	return opened.Close()
}

func (g *Gateway) storeDump(c call) (any, error) {
	proc, result, err := g.dump(c)
	if err != nil {
		return nil, err
	}
	if result.Ok == nil {
		return nil, captureFailure(result.Err())
	}
	dumps, err := g.dumps.open(g.settings, g.log)
	if err != nil {
		return nil, err
	}
	id, err := dumps.SaveDump(c.Context(), proc.String(), result.Ok)
	return dto.StoredDump{DumpID: id}, err
}

func (g *Gateway) query(c call) (any, error) {
	var body dto.QueryRequest
	if err := c.readBody(&body); err != nil {
		return nil, err
	}
	if strings.TrimSpace(body.SQL) == "" {
		return nil, failure(dto.CodeBadRequest, `sql is missing: send a body such as {"sql": "SELECT * FROM pyspy_dumps"}`)
	}
	dumps, err := g.dumps.open(g.settings, g.log)
	if err != nil {
		return nil, err
	}
	limits := store.Limits{Timeout: settings.QueryTimeout.Get(g.settings), MaxRows: settings.QueryMaxRows.Get(g.settings)}
	rows, err := dumps.Query(c.Context(), body.SQL, limits)
	if refused, ok := errors.AsType[*store.QueryError](err); ok {
		return nil, failure(dto.CodeBadRequest, "%v", refused)
	}
	return dto.QueryResponse{Rows: rows}, err
}
