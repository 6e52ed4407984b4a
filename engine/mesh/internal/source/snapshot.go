package source

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// format is the version of a snapshot. A change that an older reader would misread must raise it,
// and Decode must go on reading every earlier one.
const format = 2

// An item of a list takes up to a kilobyte once it is read. In a real snapshot it takes several times
// bytesPerItem, so this limit keeps memory in proportion to the file.
const (
	bytesPerItem = 24
	freeItems    = 16 << 10
)

type snapshot struct {
	Format int `json:"meshadmin_snapshot"`
	*Gathered
}

// Encode returns a snapshot.
func (g Gathered) Encode() ([]byte, error) {
	g.Mesh = g.Mesh.Packed()
	return json.Marshal(snapshot{format, &g})
}

// Decode reads a snapshot, also one that a mail client or an editor has given another encoding.
func Decode(data []byte) (*Gathered, error) {
	data, err := io.ReadAll(yamlfile.Decode(bytes.NewReader(data)))
	if err != nil {
		return nil, err
	}
	var header struct {
		Format int `json:"meshadmin_snapshot"`
	}
	switch err := json.Unmarshal(data, &header); {
	case err != nil:
		return nil, fmt.Errorf("not a whole snapshot: %w", err)
	case header.Format < 1:
		return nil, errors.New(`not a snapshot: make one with "meshadmin diagnose --save FILE"`)
	case header.Format > format:
		return nil, fmt.Errorf("the snapshot has format %d, and this meshadmin reads up to %d: use a newer one", header.Format, format)
	}
	if listed, _ := bounded.Items(data); listed > freeItems+len(data)/bytesPerItem {
		return nil, fmt.Errorf("the snapshot is damaged: its lists have %d items, and the limit is one for each %d bytes", listed, bytesPerItem)
	}
	read := snapshot{Gathered: new(Gathered)}
	if header.Format == 1 {
		read.Gathered, err = decodeFormat1(data)
	} else {
		err = json.Unmarshal(data, &read)
	}
	if err != nil {
		return nil, fmt.Errorf("the snapshot is damaged: %w", err)
	}
	read.Mesh = read.Mesh.Unpacked()
	return read.Gathered, nil
}
