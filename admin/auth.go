package admin

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi"
)

// ownCall in a request's context says that it came from this process, not through a socket.
type ownCall struct{}

func (g *Gateway) serveOwn(w http.ResponseWriter, r *http.Request) {
	g.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), ownCall{}, true)))
}

// authenticate refuses by default, so a route is protected whether or not it is in the table.
func (g *Gateway) authenticate(w http.ResponseWriter, r *http.Request) error {
	ring, err := g.settings.Secrets()
	if err != nil {
		return err
	}
	switch {
	case ring == nil && settings.TLSClientCA.Get(g.settings) == "",
		r.Context().Value(ownCall{}) != nil,
		r.TLS != nil && len(r.TLS.VerifiedChains) > 0,
		needsNoToken(r.URL.EscapedPath()):
		return nil
	}
	token, problem := tokenOf(r), ""
	switch {
	case ring == nil:
		problem = "this gateway needs a client certificate from its --tls-client-ca"
	case token == "":
		problem = "this gateway needs a token: give a client --secret-file, or send `Authorization: Bearer` and what `meshadmin token` prints"
	case !ring.Accepts(token):
		problem = "the token is not this mesh's: get it with `meshadmin token` from the --secret-file that the agents have now"
	default:
		return nil
	}
	// Offering Basic would make browsers put their own dialog over the page's.
	w.Header().Set("WWW-Authenticate", `Bearer realm="meshadmin"`)
	return failure(dto.CodeUnauthorized, "%s", problem)
}

func tokenOf(r *http.Request) string {
	if _, password, ok := r.BasicAuth(); ok {
		return password
	}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

var publicOperations = sync.OnceValue(func() []openapi.Operation {
	return slices.DeleteFunc(openapi.Operations(), func(o openapi.Operation) bool { return !o.Public })
})

// needsNoToken takes the path in the form that the router goes by.
func needsNoToken(path string) bool {
	leadsToPage := path == "/" || path == "/ui"
	return leadsToPage || slices.ContainsFunc(publicOperations(), func(o openapi.Operation) bool {
		prefix, _, hasParameter := strings.Cut(o.Path, "{")
		return path == o.Path || hasParameter && strings.HasPrefix(path, prefix)
	})
}
