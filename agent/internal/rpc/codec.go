package rpc

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"

	fast "github.com/segmentio/encoding/json"

	"github.com/meshadmin/meshadmin/agent/internal/procs"
	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/introspect"
)

// Nodes are the replies that come by the thousand, and nearly all of each is attrs that are JSON
// already. encoding/json would scan those three times over. The faster package differs from it in
// small ways, as over durations, so it gets only those and their outlines.

func encode(reply any) ([]byte, error) {
	switch reply := reply.(type) {
	case introspect.Result:
		return fast.Append(make([]byte, 0, sizeOf(reply)), &reply, fast.TrustRawMessage)
	case []introspect.Result:
		return fast.Append(make([]byte, 0, sizeOf(reply...)), reply, fast.TrustRawMessage)
	case []procs.Outline:
		return fast.Marshal(reply)
	}
	return json.Marshal(reply)
}

// sizeOf guesses the size of encoded results.
func sizeOf(results ...introspect.Result) (size int) {
	const reference = 96
	for _, result := range results {
		size += len(result.Attrs) + (3+len(result.Children))*reference
	}
	return size
}

// decode may leave parts of data in the reply.
func decode(data []byte, reply any) error {
	switch reply.(type) {
	case *introspect.Result, *[]introspect.Result, *[]procs.Outline:
		// It has no limit on nesting, and no reply may exhaust our stack.
		const deepest = 20_000
		if bytes.Count(data, []byte("["))+bytes.Count(data, []byte("{")) < deepest {
			if rest, err := fast.Parse(data, reply, fast.DontCopyRawMessage); err != nil || len(rest) == 0 {
				return err
			}
		}
	}
	return json.Unmarshal(data, reply)
}

func readReply(response *http.Response) ([]byte, error) {
	// A length is only a claim, and gets no more room than this before the bytes come.
	const believed = 1 << 20
	if size := response.ContentLength; 0 <= size && size <= believed {
		data := make([]byte, size)
		_, err := io.ReadFull(response.Body, data)
		return data, err
	}
	return bounded.ReadAll(response.Body, maxReply)
}
