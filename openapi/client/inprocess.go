package client

import (
	"bytes"
	"io"
	"net/http"
)

// InProcess returns a client that calls a gateway's handler directly, with no socket.
func InProcess(gateway http.Handler) *Client {
	return &Client{base: "http://localhost", http: &http.Client{Transport: direct{gateway}}}
}

type direct struct{ handler http.Handler }

func (d direct) RoundTrip(request *http.Request) (*http.Response, error) {
	answer := recorder{header: http.Header{}, status: http.StatusOK}
	d.handler.ServeHTTP(&answer, request)
	// Over a socket, a caller whose context has ended gets its error and no answer.
	if err := request.Context().Err(); err != nil {
		return nil, err
	}
	return &http.Response{StatusCode: answer.status, Header: answer.header, Body: io.NopCloser(&answer.Buffer), Request: request}, nil
}

type recorder struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *recorder) Header() http.Header { return r.header }

func (r *recorder) WriteHeader(status int) { r.status = status }
