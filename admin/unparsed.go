package admin

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"

	"github.com/meshadmin/meshadmin/dto"
)

// net/http refuses a request that it cannot parse, such as one with a stray % in its path, before
// any handler runs. It does so in plain text and offers no hook, so the envelope is put in here.

// unparsedHeaders follow the status line of such a refusal. No answer of a handler has just these.
var unparsedHeaders = []byte("Content-Type: text/plain; charset=utf-8\r\nConnection: close\r\n\r\n")

type envelopeListener struct{ net.Listener }

func (l envelopeListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if plain, ok := conn.(*net.TCPConn); ok {
		return envelopeConn{plain}, err
	}
	return conn, err
}

type envelopeConn struct{ *net.TCPConn }

func (c envelopeConn) Write(data []byte) (int, error) {
	if !bytes.HasPrefix(data, []byte("HTTP/1.1 4")) {
		return c.TCPConn.Write(data)
	}
	_, headers, _ := bytes.Cut(data, []byte("\r\n"))
	cause, unparsed := bytes.CutPrefix(headers, unparsedHeaders)
	if !unparsed {
		return c.TCPConn.Write(data)
	}
	refusal := failure(dto.CodeBadRequest, "the request is not valid HTTP (%s): check its length, and percent-encode its path", cause)
	body, _ := json.Marshal(dto.APIErrorEnvelope{Error: *refusal})
	_, err := fmt.Fprintf(c.TCPConn, "HTTP/1.1 400 Bad Request\r\nContent-Type: application/json\r\nContent-Length: %d\r\nConnection: close\r\n\r\n%s", len(body), body)
	return len(data), err
}
