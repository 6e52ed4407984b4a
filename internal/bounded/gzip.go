package bounded

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"sync"
)

// compressor takes a megabyte, and the callers of one recording all want it at the same moment.
var compressor struct {
	sync.Mutex
	writer *gzip.Writer
}

// Gzip returns what write writes, compressed. Callers take turns.
func Gzip(write func(io.Writer) error) ([]byte, error) {
	compressor.Lock()
	defer compressor.Unlock()
	var data bytes.Buffer
	if compressor.writer == nil {
		compressor.writer = gzip.NewWriter(nil)
	}
	compressor.writer.Reset(&data)
	err := errors.Join(write(compressor.writer), compressor.writer.Close())
	compressor.writer.Reset(nil) // it would keep the data alive
	return data.Bytes(), err
}
