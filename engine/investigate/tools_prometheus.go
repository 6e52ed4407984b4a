package investigate

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// prometheus is the URL of a server.
type prometheus string

func (p prometheus) query(ctx context.Context, args arguments) (string, error) {
	const maxAnswer, maxMinutes, points = 4 << 20, 1440, 12
	if args.Query == "" || args.Minutes < 0 || args.Minutes > maxMinutes {
		return "", fmt.Errorf("give a query, and minutes from 0 to %d", maxMinutes)
	}
	route, form := "/api/v1/query", url.Values{"query": {args.Query}}
	if now, span := time.Now().Unix(), int64(args.Minutes)*60; span > 0 {
		route += "_range"
		for name, seconds := range map[string]int64{"start": now - span, "end": now, "step": span / points} {
			form.Set(name, strconv.FormatInt(seconds, 10))
		}
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimRight(string(p), "/")+route+"?"+form.Encode(), nil)
	if err != nil {
		return "", errors.New("--prometheus-url is malformed")
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var answer struct {
		Status, Error string
		Data          struct{ Result json.RawMessage }
	}
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(&answer); err != nil {
		return "", fmt.Errorf("the answer of Prometheus (HTTP %d) is not JSON of at most %d MiB: narrow the query", response.StatusCode, maxAnswer>>20)
	}
	if answer.Status != "success" {
		return "", fmt.Errorf("the query was refused (HTTP %d): %s", response.StatusCode, answer.Error)
	}
	return args.Query + " = " + compact(answer.Data.Result), nil
}
