package settings

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// kind converts between the values of a setting and their text. An error of parse says
// what is wanted; the caller adds the text and its origin.
type kind[T any] struct {
	placeholder string
	list        bool
	choices     []string
	parse       func(string) (T, error)
	format      func(T) string
}

// optional lets the word none stand for the zero value.
func optional[T comparable](inner kind[T], none string) kind[T] {
	var zero T
	outer := inner
	outer.parse = func(text string) (T, error) {
		if strings.EqualFold(text, none) {
			return zero, nil
		}
		return inner.parse(text)
	}
	outer.format = func(value T) string {
		if value == zero {
			return none
		}
		return inner.format(value)
	}
	return outer
}

func verbatim(text string) string { return text }

var toggle = kind[bool]{
	format: strconv.FormatBool,
	parse: func(text string) (bool, error) {
		switch strings.ToLower(text) {
		case "true", "1", "yes", "on":
			return true, nil
		case "false", "0", "no", "off":
			return false, nil
		}
		return false, errors.New("write true or false")
	},
}

var count = kind[int]{
	placeholder: "N",
	format:      strconv.Itoa,
	parse: func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 1 {
			return 0, errors.New("write a whole number above 0")
		}
		return n, nil
	},
}

var (
	timeOrZero   = duration(0, "write a time with its unit, such as 30s or 5m, or 0")
	positiveTime = duration(1, "write a time above 0 with its unit, such as 500ms, 30s or 5m")
)

func duration(least time.Duration, remedy string) kind[time.Duration] {
	return kind[time.Duration]{
		placeholder: "TIME",
		format:      formatDuration,
		parse: func(text string) (time.Duration, error) {
			d, err := time.ParseDuration(text)
			if err != nil || d < least {
				return 0, errors.New(remedy)
			}
			return d, nil
		},
	}
}

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return "0"
	case d%time.Minute == 0:
		return strings.TrimSuffix(d.String(), "0s")
	}
	return d.String()
}

var byteSize = kind[int64]{
	placeholder: "SIZE",
	parse: func(text string) (int64, error) {
		n, err := humanize.ParseBytes(text)
		if err != nil || n < 1<<20 || n > math.MaxInt64 {
			return 0, errors.New("write a size of at least 1MiB, such as 500MB or 2GiB")
		}
		return int64(n), nil
	},
	format: func(n int64) string {
		if n%(1<<20) == 0 {
			return fmt.Sprintf("%dMiB", n>>20)
		}
		return strconv.FormatInt(n, 10)
	},
}

var logLevel = kind[slog.Level]{
	placeholder: "LEVEL",
	choices:     []string{"debug", "info", "warn", "error"},
	format:      func(level slog.Level) string { return strings.ToLower(level.String()) },
	parse: func(text string) (slog.Level, error) {
		if strings.EqualFold(text, "warning") {
			return slog.LevelWarn, nil
		}
		var level slog.Level
		if level.UnmarshalText([]byte(text)) != nil {
			return 0, errors.New("write debug, info, warn or error")
		}
		return level, nil
	},
}

var hostName = kind[string]{
	placeholder: "NAME",
	format:      verbatim,
	parse: func(text string) (string, error) {
		unfit := func(r rune) bool { return r == '/' || unicode.IsSpace(r) || !unicode.IsPrint(r) }
		onlyDots := strings.Trim(text, ".") == ""
		if onlyDots || len(text) > 128 || !utf8.ValidString(text) || strings.ContainsFunc(text, unfit) {
			return "", errors.New("write a name of 1 to 128 bytes without spaces or slashes, such as node-a")
		}
		return text, nil
	},
}

// path expands a leading ~, which no shell does in a file or after --flag=.
func path(placeholder string) kind[string] {
	return kind[string]{
		placeholder: placeholder,
		format:      verbatim,
		parse: func(text string) (string, error) {
			if text == "" || strings.ContainsRune(text, 0) {
				return "", errors.New("write a path")
			}
			if text != "~" && !strings.HasPrefix(text, "~/") {
				return text, nil
			}
			home, err := os.UserHomeDir()
			if err != nil {
				return "", errors.New("HOME is not set, so write the path in full")
			}
			return filepath.Join(home, text[1:]), nil
		},
	}
}

var httpAddress = kind[netip.AddrPort]{
	placeholder: "IP:PORT",
	format:      netip.AddrPort.String,
	parse: func(text string) (netip.AddrPort, error) {
		address, ok := parseAddress(text, defaultHTTPPort)
		if !ok {
			return address, errors.New("write IP:PORT, such as 127.0.0.1:1729 or [::1]:1729, or off")
		}
		return address, nil
	},
}

func gossipAddress(defaultPort uint16) kind[netip.AddrPort] {
	return kind[netip.AddrPort]{
		placeholder: "IP[:PORT]",
		format: func(address netip.AddrPort) string {
			if address.Port() == 0 && defaultPort == 0 {
				return address.Addr().String()
			}
			return address.String()
		},
		parse: func(text string) (netip.AddrPort, error) {
			address, ok := parseAddress(text, defaultPort)
			if !ok {
				return address, errors.New("write an IP address with an optional port, such as 127.0.0.1:7946 or [::1]:7946")
			}
			if address.Port() == math.MaxUint16 {
				return address, errors.New("RPC takes the next port, so write a port below 65535")
			}
			return address, nil
		},
	}
}

// parseAddress reads IP, IP:PORT or :PORT. The only name it knows is localhost, since what
// an agent exposes should not depend on a resolver.
func parseAddress(text string, defaultPort uint16) (netip.AddrPort, bool) {
	host, port, ok := splitPort(text, defaultPort)
	if !ok {
		return netip.AddrPort{}, false
	}
	switch strings.ToLower(host) {
	case "localhost":
		return netip.AddrPortFrom(loopback, port), true
	case "":
		return netip.AddrPortFrom(netip.IPv4Unspecified(), port), strings.HasPrefix(text, ":")
	}
	ip, err := netip.ParseAddr(host)
	return netip.AddrPortFrom(ip.Unmap(), port), err == nil
}

func splitPort(text string, defaultPort uint16) (host string, port uint16, ok bool) {
	host, digits, err := net.SplitHostPort(text)
	if err != nil {
		if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
			text = text[1 : len(text)-1]
		}
		return text, defaultPort, true
	}
	n, err := strconv.ParseUint(digits, 10, 16)
	return host, uint16(n), err == nil
}

var peerList = kind[[]string]{
	placeholder: "ADDR,...",
	list:        true,
	format:      func(peers []string) string { return strings.Join(peers, ",") },
	parse: func(text string) ([]string, error) {
		// Spaces and line ends separate too, so that the output of scontrol show hostnames will do.
		peers := strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
		for _, peer := range peers {
			if !isPeer(peer) {
				return nil, fmt.Errorf("write %q as HOST or HOST:PORT, such as node-a or 10.0.0.7:7946", peer)
			}
		}
		return peers, nil
	},
}

func isPeer(text string) bool {
	host, port, ok := splitPort(text, defaultGossipPort)
	if !ok || port == 0 || host == "" {
		return false
	}
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return !strings.ContainsFunc(host, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-_.", r)
	})
}
