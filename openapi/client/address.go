package client

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

const (
	defaultHost = "127.0.0.1"
	defaultPort = "1729"
)

// baseURL keeps a path, under which a reverse proxy may serve the gateway.
func baseURL(address string) (string, error) {
	text := strings.TrimSpace(address)
	if ip, err := netip.ParseAddr(text); err == nil {
		text = net.JoinHostPort(ip.String(), defaultPort)
	}
	hasScheme := strings.Contains(text, "://")
	if !hasScheme {
		text = "http://" + text
	}
	parsed, err := url.Parse(text)
	if err != nil || !isGatewayURL(parsed) {
		return "", fmt.Errorf("%q is not the address of a gateway: write HOST:PORT or http://HOST:PORT", address)
	}
	if !hasScheme {
		parsed.Host = net.JoinHostPort(cmp.Or(parsed.Hostname(), defaultHost), cmp.Or(parsed.Port(), defaultPort))
	}
	return strings.TrimRight(parsed.String(), "/"), nil
}

func isGatewayURL(u *url.URL) bool {
	_, badPort := strconv.ParseUint(cmp.Or(u.Port(), defaultPort), 10, 16)
	return (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && badPort == nil &&
		u.User == nil && u.RawQuery == "" && u.Fragment == ""
}
