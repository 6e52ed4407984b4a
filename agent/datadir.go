package agent

import (
	"encoding/json"
	"os"
	"path/filepath"
	"time"
)

// birth is the file that dates a data folder. The folder's own times change with its contents.
type birth struct {
	Version int       `json:"version"`
	Created time.Time `json:"created"`
}

// dataSince returns when an agent first used dir, in Unix nanoseconds, or 0 if it cannot be written.
func dataSince(dir string) int64 {
	path := filepath.Join(dir, "created.json")
	var born birth
	if data, err := os.ReadFile(path); err == nil && json.Unmarshal(data, &born) == nil && !born.Created.IsZero() {
		return born.Created.UnixNano()
	}
	born = birth{Version: 1, Created: time.Now()}
	data, _ := json.Marshal(born)
	if os.MkdirAll(dir, 0o700) != nil || os.WriteFile(path, data, 0o600) != nil {
		return 0
	}
	return born.Created.UnixNano()
}

func timeOrZero(nanoseconds int64) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, nanoseconds)
}
