package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/meshadmin/meshadmin/dto"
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

func reply(c *gin.Context, status int, mediaType string, answer any) {
	body, isRaw := answer.([]byte)
	if !isRaw {
		var text bytes.Buffer
		encoder := json.NewEncoder(&text)
		// People copy references, which hold < and >. The guard's headers keep browsers safe.
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(answer); err != nil {
			replyError(c, fmt.Errorf("encoding the answer: %w", err))
			return
		}
		body = text.Bytes()
	}
	if strings.HasPrefix(mediaType, "text/") {
		mediaType += "; charset=utf-8"
	}
	// Captures take as long as they are asked to, so the clock starts only now. In process there is none.
	_ = http.NewResponseController(c.Writer).SetWriteDeadline(time.Now().Add(writeTimeout))
	c.Header("Content-Length", strconv.Itoa(len(body)))
	c.Data(status, mediaType, body)
}
