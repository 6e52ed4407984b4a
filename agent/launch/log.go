package launch

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/meshadmin/meshadmin/internal/settings"
)

const (
	maxLogSize = 8 << 20
	trimEvery  = 10 * time.Second
)

func logPath(values *settings.Values) string {
	return filepath.Join(settings.DataDir.Get(values), "agent.log")
}

func openLog(values *settings.Values) (*os.File, error) {
	path := logPath(values)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
}

// boundLog keeps the log of an agent that runs for months from filling the job's disk, until ctx ends.
func boundLog(ctx context.Context, log *os.File) {
	for {
		trimLog(log)
		select {
		case <-ctx.Done():
			return
		case <-time.After(trimEvery):
		}
	}
}

// trimLog moves the end of a long log to a second file. It copies and does not rename, since the
// agent holds the log open. A pipe between them would make the agent die with its keeper.
func trimLog(log *os.File) {
	info, err := log.Stat()
	if err != nil || info.Size() <= maxLogSize {
		return
	}
	if older, err := os.OpenFile(log.Name()+".1", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err == nil {
		_, _ = io.Copy(older, io.NewSectionReader(log, info.Size()-maxLogSize, 2*maxLogSize)) // a full disk needs the room more
		_ = older.Close()
	}
	_ = log.Truncate(0)
}
