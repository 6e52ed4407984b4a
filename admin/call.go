package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/bounded"
)

// maxBody is far above any request that the API has a use for.
const maxBody = 1 << 20

// call is one request, as its handler sees it.
type call struct {
	*http.Request
	writer http.ResponseWriter
	bodies *bounded.Gate
	// parameter is the decoded {parameter} of the route.
	parameter string
	query     url.Values
}

// origin is the gateway's URL as the caller knows it, which holds through a tunnel too.
func origin(r *http.Request) string {
	if r.TLS != nil {
		return "https://" + r.Host
	}
	return "http://" + r.Host
}

// readFlag sets place from a boolean query parameter. A bare name means true.
func (c call) readFlag(name string, place *bool) (err error) {
	text := c.query.Get(name)
	if text == "" {
		*place = c.query.Has(name)
	} else if *place, err = strconv.ParseBool(text); err != nil {
		return failure(dto.CodeBadRequest, "%s must be true or false, not %.40q", name, text)
	}
	return nil
}

// number reads a whole query parameter from low to high. One that is absent is 0.
func (c call) number(name string, low, high int) (int, error) {
	if !c.query.Has(name) {
		return 0, nil
	}
	n, err := strconv.Atoi(c.query.Get(name))
	if err != nil || n < low || n > high {
		return 0, failure(dto.CodeBadRequest, "%s must be a whole number from %d to %d, not %.40q", name, low, high, c.query.Get(name))
	}
	return n, nil
}

// list reads a query parameter that may be repeated or hold commas.
func (c call) list(name string) []string {
	return strings.FieldsFunc(strings.Join(c.query[name], ","), func(r rune) bool { return r == ',' })
}

// rawBody is [bounded.Gate.ReadBody]. The remedy is for a body that is too large.
func (c call) rawBody(limit int64, remedy string) (body []byte, done func(), err error) {
	body, done, err = c.bodies.ReadBody(c.Request, limit)
	switch {
	case err == nil:
	case errors.Is(err, bounded.ErrBusy):
		err = failure(dto.CodeServiceUnavailable, "%v", err)
	case errors.Is(err, bounded.TooLarge{Limit: limit}):
		err = failure(dto.CodeBadRequest, "the body is %v%s", err, remedy)
	default:
		err = failure(dto.CodeBadRequest, "the body was cut short: %.200s", err)
	}
	return body, done, err
}

// readBody decodes a JSON object into place, and leaves it alone if there is no body. The
// content type is ignored, since curl -d sends a wrong one. A misspelt field is an error.
func (c call) readBody(place any) error {
	body, done, err := c.rawBody(maxBody, "")
	defer done()
	if err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&place)
	if place == nil {
		return failure(dto.CodeBadRequest, "the body must be a JSON object, not a JSON null")
	}
	if err == nil {
		if _, err = decoder.Token(); err == nil {
			return failure(dto.CodeBadRequest, "the body must be one JSON object, but more follows it")
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return failure(dto.CodeBadRequest, "the body must be a JSON object, not a JSON %.40s", wrong.Value)
		}
		return failure(dto.CodeBadRequest, "%s must be of type %s, not a JSON %.40s", wrong.Field, wrong.Type, wrong.Value)
	}
	return failure(dto.CodeBadRequest, "the body is malformed: %.200s", strings.TrimPrefix(err.Error(), "json: "))
}
