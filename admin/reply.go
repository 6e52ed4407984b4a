package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/meshadmin/meshadmin/dto"
	fast "github.com/segmentio/encoding/json"
)

func failure(code dto.ErrorCode, format string, args ...any) *dto.APIError {
	return &dto.APIError{Code: code, Message: fmt.Sprintf(format, args...)}
}

// replyError sends the envelope. An error that no handler has classified is the gateway's own.
func replyError(c *gin.Context, err error) {
	known, ok := errors.AsType[*dto.APIError](err)
	if !ok {
		known = failure(dto.CodeInternalError, "%v", err)
	}
	reply(c, known.Code.Status(), gin.MIMEJSON, dto.APIErrorEnvelope{Error: *known})
	c.Abort()
}

const maxKeptBuffer = 64 << 10

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// appendJSON leaves < and > as they are, since people copy references. The guard's headers keep browsers safe.
func appendJSON(to []byte, answer any) ([]byte, error) {
	switch answer.(type) {
	case dto.NodePayload, dto.NodeList:
		// The same bytes, several times faster. Attrs were checked when they were derived.
		to, err := fast.Append(to, answer, fast.SortMapKeys|fast.TrustRawMessage)
		return append(to, '\n'), err
	}
	text := bytes.NewBuffer(to)
	encoder := json.NewEncoder(text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(answer)
	return text.Bytes(), err
}

func reply(c *gin.Context, status int, mediaType string, answer any) {
	body, isRaw := answer.([]byte)
	if !isRaw {
		buffer := buffers.Get().(*[]byte)
		defer buffers.Put(buffer)
		var err error
		if body, err = appendJSON((*buffer)[:0], answer); err != nil {
			replyError(c, fmt.Errorf("encoding the answer: %w", err))
			return
		}
		if cap(body) <= maxKeptBuffer {
			*buffer = body
		}
	}
	if strings.HasPrefix(mediaType, "text/") {
		mediaType += "; charset=utf-8"
	}
	// Captures take as long as they are asked to, so the clock starts only now. In process there is none.
	_ = http.NewResponseController(c.Writer).SetWriteDeadline(time.Now().Add(writeTimeout))
	c.Header("Content-Length", strconv.Itoa(len(body)))
	c.Data(status, mediaType, body)
}
