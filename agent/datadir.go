package agent

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// birth is the file that dates a data folder. The folder's own times change with its contents.
type birth struct {
	Version int       `json:"version"`
	Created time.Time `json:"created"`
}

const (
	birthFile = "created.json"
	// maxNoteFile bounds the small files that an agent writes for its next life.
	maxNoteFile = 1 << 20
)

// dataSince returns when an agent first used dir, in Unix nanoseconds, or 0 if it cannot be written.
func dataSince(dir string) int64 {
	var born birth
	if data, err := bounded.ReadFile(filepath.Join(dir, birthFile), maxNoteFile); err == nil && json.Unmarshal(data, &born) == nil && !born.Created.IsZero() {
		return born.Created.UnixNano()
	}
	now := time.Now()
	if writeBirth(dir, now) != nil {
		return 0
	}
	return now.UnixNano()
}

func writeBirth(dir string, at time.Time) error {
	data, _ := json.Marshal(birth{Version: 1, Created: at})
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, birthFile), data, 0o600)
}

// restoreDataDir makes the folder again if it has gone, and reports whether it did. The folder keeps
// its age, by which this gateway may be the one that has the incidents.
func (a *Agent) restoreDataDir() bool {
	dir := settings.DataDir.Get(a.values)
	if _, err := os.Stat(filepath.Join(dir, birthFile)); a.self.Data == 0 || !errors.Is(err, fs.ErrNotExist) {
		return false
	}
	if err := writeBirth(dir, time.Unix(0, a.self.Data)); err != nil {
		a.notice(fmt.Sprintf("%s was removed and cannot be made again (%s), so no incident or dump can be stored: make it again", dir, reason(err)))
		return false
	}
	a.notice(dir + " was removed while the agent ran: the incidents and dumps in use are written back, but the log and the snapshots are gone")
	return true
}

func timeOrZero(nanoseconds int64) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds)
}
