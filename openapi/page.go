package openapi

import (
	"net/http"

	"github.com/meshadmin/meshadmin/dto"
)

type pageParams struct {
	File string `path:"file" example:"index.html" description:"The names are not stable from one release to the next."`
}

var pageOperations = []Operation{{
	ID: "getPage", Method: http.MethodGet, Path: "/ui/", Public: true, MediaType: "text/html",
	Summary:     "The web page",
	description: "For people. It shows nothing that the other operations do not give. / and /ui lead here.",
	answer:      "<html>...</html>",
}, {
	ID: "getPageFile", Method: http.MethodGet, Path: "/ui/{file}", Public: true, MediaType: "text/html",
	Summary:     "A file of the web page",
	description: "HTML, a script, a style sheet or an image. None holds anything about the mesh.",
	params:      pageParams{},
	otherMedia:  []string{"text/javascript", "text/css", "image/svg+xml"},
	answer:      "<html>...</html>",
	errors:      causes{dto.CodeNotFound: "There is no such file."},
}}
