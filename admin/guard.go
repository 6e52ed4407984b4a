package admin

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/gin-gonic/gin"
	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/internal/settings"
)

// guard runs before every route. A gateway on loopback is still within reach of any page in the
// operator's browser: by a cross-site request, or by a name that is made to resolve to 127.0.0.1.
func (g *Gateway) guard(c *gin.Context) {
	c.Header("X-Content-Type-Options", "nosniff")
	c.Header("Cache-Control", "no-store")
	if err := g.admit(c.Request); err != nil {
		replyError(c, err)
	} else if err := g.authenticate(c.Writer, c.Request); err != nil {
		replyError(c, err)
	}
}

func (g *Gateway) admit(r *http.Request) error {
	if !isLocal(hostname(r.Host)) && !g.isPublic() {
		return failure(dto.CodeForbidden, "this gateway is on loopback and does not answer to the Host %.100q: call it as 127.0.0.1 or localhost", r.Host)
	}
	if from := r.Header.Get("Origin"); from != "" && !isSameHost(from, r.Host) {
		return failure(dto.CodeForbidden, "requests from the Origin %.100q are refused: only the gateway's own pages may call it", from)
	}
	// An image or a script on a foreign page sends no Origin. A link that the operator follows is fine.
	site := r.Header.Get("Sec-Fetch-Site")
	if (site == "cross-site" || site == "same-site") && r.Header.Get("Sec-Fetch-Dest") != "document" {
		return failure(dto.CodeForbidden, "requests from other sites are refused: only the gateway's own pages may call it")
	}
	return nil
}

// isPublic reports whether the gateway was put on the network, where its names are not ours to know.
func (g *Gateway) isPublic() bool {
	address := settings.HTTP.Get(g.settings)
	return g.settings.MayLeaveLoopback() && address.IsValid() && !address.Addr().IsLoopback()
}

func hostname(hostPort string) string { return (&url.URL{Host: hostPort}).Hostname() }

// isLocal ignores the port, which a tunnel changes. HTTP/1.0 may send no Host, but no browser does that.
func isLocal(name string) bool {
	if ip, err := netip.ParseAddr(name); err == nil {
		return ip.IsLoopback()
	}
	return name == "" || strings.EqualFold(strings.TrimSuffix(name, "."), "localhost")
}

// isSameHost ignores the scheme, which a proxy that ends TLS changes.
func isSameHost(origin, host string) bool {
	parsed, err := url.Parse(origin)
	return err == nil && parsed.Host != "" && strings.EqualFold(parsed.Host, host)
}
