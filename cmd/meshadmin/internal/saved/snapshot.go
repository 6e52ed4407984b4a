package saved

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

const (
	// maxSnapshot is as much as a client takes from a gateway, and five times that of 16,000 hosts.
	maxSnapshot = 1 << 30
	headBytes   = 64 << 10
)

// readSnapshot reads on only while the file could be a snapshot, so a checkpoint or a data set that is
// named by mistake is refused at once.
func readSnapshot(path string) ([]byte, error) {
	file, err := bounded.Open(path, maxSnapshot)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text := yamlfile.Decode(file)
	head, err := io.ReadAll(io.LimitReader(text, headBytes))
	if bytes.Contains(head, []byte("pg_config")) && !bytes.Contains(head, []byte("meshadmin_snapshot")) {
		return nil, fmt.Errorf("%s is one rank's dump of the Flight Recorder: give the folder that holds those of all ranks", path)
	} else if err != nil || len(head) < headBytes {
		return head, err
	}
	if !beginsOneObject(head) {
		return nil, fmt.Errorf(`%s: not a snapshot: make one with "meshadmin diagnose --save FILE"`, path)
	}
	snapshot, err := bounded.ReadAll(io.MultiReader(bytes.NewReader(head), text), maxSnapshot)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return snapshot, nil
}

func beginsOneObject(head []byte) bool {
	unfinished := errors.Is(json.NewDecoder(bytes.NewReader(head)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF)
	return bytes.HasPrefix(bytes.TrimSpace(head), []byte("{")) && (unfinished || json.Valid(head))
}
