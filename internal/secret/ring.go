package secret

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync/atomic"
)

// maxFile is room for dozens of secrets. Each is tried on every packet.
const maxFile = 4 << 10

// Ring holds the secrets of a file. The first is the one in use and all are accepted, so that hosts
// can change over one by one. It is safe for concurrent use.
type Ring struct {
	path string
	all  atomic.Pointer[[]keys]
	text atomic.Pointer[string] // that all came from
}

// Open reads a file of secrets.
func Open(path string) (*Ring, error) {
	r := &Ring{path: path}
	if _, err := r.Reload(); err != nil {
		return nil, err
	}
	return r, nil
}

// Reload reads the file again. After an error the ring is as it was.
func (r *Ring) Reload() (changed bool, err error) {
	text, err := read(r.path)
	if last := r.text.Load(); err == nil && last != nil && *last == text {
		return false, nil // deriving keys is dear, and the file is read every second
	}
	var all []keys
	if err == nil {
		all, err = parse(text)
	}
	if err != nil {
		if inner, ok := errors.AsType[*fs.PathError](err); ok {
			err = inner.Err
		}
		return false, fmt.Errorf("cannot use %s (%w): give a file with the output of `meshadmin keygen`", r.path, err)
	}
	r.text.Store(&text)
	old := r.all.Swap(&all)
	return old == nil || !slices.EqualFunc(*old, all, func(a, b keys) bool { return a.token == b.token }), nil
}

func read(path string) (string, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return "", err
	case !info.Mode().IsRegular(): // a pipe could be read only once
		return "", errors.New("it is not a regular file")
	case info.Size() > maxFile:
		return "", fmt.Errorf("it is larger than %d bytes", maxFile)
	}
	text, err := os.ReadFile(path)
	return string(text), err
}

func (r *Ring) keys() []keys { return *r.all.Load() }

// Token returns the token of the secret in use.
func (r *Ring) Token() string { return r.keys()[0].token }

// Accepts reports whether a token is that of one of the secrets.
func (r *Ring) Accepts(token string) bool {
	return slices.ContainsFunc(r.keys(), func(k keys) bool {
		return subtle.ConstantTimeCompare([]byte(k.token), []byte(token)) == 1
	})
}

// GossipKeys returns an AES-256 key for each secret, in order.
func (r *Ring) GossipKeys() (gossip [][]byte) {
	for _, k := range r.keys() {
		gossip = append(gossip, k.gossip)
	}
	return gossip
}

// Fingerprints name the secrets, in order, and may be shown to anybody.
func (r *Ring) Fingerprints() (names []string) {
	for _, k := range r.keys() {
		names = append(names, fmt.Sprintf("%.4x", k.identity.Public()))
	}
	return names
}
