package rpc

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strconv"
	"sync"
)

// Terse names a call that is made to every host all the time. It carries bytes of the caller's own coding, and no header
// that it can do without. Its method does for it what the content type does for a Method: no web page can send it.
//
// It has connections of its own. An http.Transport keeps two goroutines for each, and their stacks would be most of the
// memory of a gateway with thousands of hosts.
type Terse string

// maxTerse admits the references of a few hundred procs.
const maxTerse = 1 << 20

// Handle serves the call. An error of the handler says that it cannot read the request.
func (t Terse) Handle(mux *http.ServeMux, handler func(context.Context, []byte) ([]byte, error)) {
	mux.HandleFunc("PUT "+hostHeader+"/"+string(t), func(w http.ResponseWriter, r *http.Request) {
		data, done, err := bodies.ReadBody(r, maxTerse)
		defer done()
		if err == nil {
			data, err = handler(r.Context(), data)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusUnsupportedMediaType)
			return
		}
		header := w.Header()
		header["Date"], header["Content-Type"], header["Content-Length"] = nil, nil, []string{strconv.Itoa(len(data))}
		_, _ = w.Write(data)
	})
}

// Call returns [errors.ErrUnsupported] if the agent does not know the call, or cannot read the request.
func (t Terse) Call(ctx context.Context, c *Client, addr string, body []byte) ([]byte, error) {
	const headers = 80
	request := fmt.Appendf(make([]byte, 0, headers+len(body)), "PUT /%s HTTP/1.1\r\nHost: "+hostHeader+"\r\nContent-Length: %d\r\n\r\n", t, len(body))
	request = append(request, body...)
	config := c.transport.Load().TLSClientConfig
	for conn := c.idle.take(addr, config); ; conn = nil {
		kept := conn != nil
		if !kept {
			var err error
			if conn, err = c.connect(ctx, addr, config); err != nil {
				return nil, err
			}
		}
		response, data, reusable, err := exchange(ctx, conn, request) //nolint:bodyclose // read to its end, or the connection is closed
		if reusable {
			c.idle.put(addr, config, conn)
		} else {
			hangUp(conn)
		}
		switch {
		case err == nil && response.StatusCode != http.StatusOK:
			return nil, fmt.Errorf("%s answered %s to the call %q: %w", addr, response.Status, t, errors.ErrUnsupported)
		case err == nil || !kept || ctx.Err() != nil: // a kept connection may turn out to be dead
			return data, err
		}
	}
}

func (c *Client) connect(ctx context.Context, addr string, config *tls.Config) (net.Conn, error) {
	conn, err := c.Dial(ctx, "tcp", addr)
	if err != nil || config == nil {
		return conn, err
	}
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

var readers = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, 512) }}

func exchange(ctx context.Context, conn net.Conn, request []byte) (response *http.Response, data []byte, reusable bool, err error) {
	reader := readers.Get().(*bufio.Reader)
	defer readers.Put(reader)
	defer reader.Reset(nil)
	stop := context.AfterFunc(ctx, func() { hangUp(conn) })
	if _, err = conn.Write(request); err == nil {
		response, err = readResponse(reader, conn)
	}
	if err == nil {
		data, err = readReply(response) // to its end, or else the connection is closed
	}
	return response, data, stop() && err == nil && !response.Close && response.ContentLength >= 0 && reader.Buffered() == 0, err
}

// readResponse bounds the headers, which http.ReadResponse does not.
func readResponse(reader *bufio.Reader, conn net.Conn) (*http.Response, error) {
	const maxHeaders = 64 << 10
	limited := &io.LimitedReader{R: conn, N: maxHeaders}
	reader.Reset(limited)
	response, err := http.ReadResponse(reader, nil)
	limited.N = math.MaxInt64
	return response, err
}

// hangUp sends no goodbye of TLS, which would wait for a host that has stopped reading.
func hangUp(conn net.Conn) {
	if secured, is := conn.(*tls.Conn); is {
		conn = secured.NetConn()
	}
	_ = conn.Close()
}
