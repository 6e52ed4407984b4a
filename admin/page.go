package admin

import (
	"cmp"
	"net/http"
	"strconv"

	"github.com/gin-gonic/gin"

	"github.com/meshadmin/meshadmin/admin/internal/ui"
	"github.com/meshadmin/meshadmin/dto"
)

func getPageFile(c call) (any, error) {
	file, found := ui.Open(cmp.Or(c.parameter, "index.html"))
	if !found {
		return nil, failure(dto.CodeNotFound, "the page has no file %.100q: start at /ui/", c.parameter)
	}
	c.writer.Header().Set("Content-Security-Policy", file.Policy)
	c.writer.Header().Set("Referrer-Policy", "no-referrer")
	return c.send(file.MediaType, file.Data)
}

func getPage(c call) (any, error) {
	c.parameter = ""
	return getPageFile(c)
}

// send answers for a route whose media type varies.
func (c call) send(mediaType string, body []byte) (any, error) {
	c.writer.Header().Set("Content-Type", mediaType)
	c.writer.Header().Set("Content-Length", strconv.Itoa(len(body)))
	c.writer.WriteHeader(http.StatusOK)
	_, _ = c.writer.Write(body)
	return nil, nil
}

// leadToPage serves the addresses that people type. The target is relative for the sake of proxies.
func leadToPage(c *gin.Context) {
	c.Header("Location", "ui/")
	c.Status(http.StatusFound)
}
