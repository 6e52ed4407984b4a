// Package ui holds the web page: plain files that the browser takes as they are.
package ui

import (
	"embed"
	"path"
)

//go:embed page
var page embed.FS

//go:embed sandbox.js
var sandboxScript string

const (
	// With trusted types and no policy for them, the browser refuses to make markup of any string.
	pagePolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; frame-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
	// pprof's views need inline scripts, so they get a frame with no origin and no network.
	sandboxPolicy = "sandbox allow-scripts; default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)

// The machine's own table of types may be wrong, and a browser runs no module of a wrong type.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".svg":  "image/svg+xml",
}

// File is one file of the page.
type File struct {
	Data      []byte
	MediaType string
	// Policy is its Content-Security-Policy.
	Policy string
}

// Open returns the file of a name, if there is one.
func Open(name string) (File, bool) {
	mediaType := mediaTypes[path.Ext(name)]
	if name == "sandbox.html" {
		// The script is inline because the gateway refuses requests from a frame with no origin.
		return File{[]byte(`<!doctype html><title>pprof</title><script type="module">` + sandboxScript + "</script>"), mediaType, sandboxPolicy}, true
	}
	data, err := page.ReadFile("page/" + name)
	return File{data, mediaType, pagePolicy}, err == nil
}
