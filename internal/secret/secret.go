// Package secret turns the one secret of a mesh into its gossip key, the TLS identity of its agents
// and the token of its API. None of the three gives away the secret or another of them.
package secret

import (
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"sync"
)

const (
	// The prefixes let people and scanners tell the two apart.
	secretPrefix = "meshadmin-secret-"
	tokenPrefix  = "meshadmin-token-"
	keySize      = 32
	// minLength holds for a secret that was made elsewhere.
	minLength = 32
)

// Generate returns a new secret.
func Generate() string {
	random := make([]byte, keySize)
	rand.Read(random)
	return secretPrefix + hex.EncodeToString(random)
}

// keys are what one secret gives.
type keys struct {
	gossip   []byte
	identity ed25519.PrivateKey
	token    string
	// certificate is made once: a gateway may shake hands with a thousand hosts at a time.
	certificate func() (*tls.Certificate, error)
}

// derive must never change: agents of different releases share a mesh, and users store tokens.
func derive(secret string) keys {
	expand := func(purpose string) []byte {
		key, err := hkdf.Key(sha256.New, []byte(secret), nil, "meshadmin v1 "+purpose, keySize)
		if err != nil {
			panic(err) // only a length out of range fails
		}
		return key
	}
	identity := ed25519.NewKeyFromSeed(expand("agent identity"))
	return keys{
		gossip:      expand("gossip"),
		identity:    identity,
		certificate: sync.OnceValues(func() (*tls.Certificate, error) { return certify(identity) }),
		token:       tokenPrefix + hex.EncodeToString(expand("token")),
	}
}

// parse reads one secret from each line. Its errors never quote the text.
func parse(text string) (all []keys, err error) {
	for i, line := range strings.Split(strings.TrimPrefix(text, "\uFEFF"), "\n") {
		if line = strings.TrimSpace(line); line == "" || strings.HasPrefix(line, "#") {
			continue
		}
		if problem := flaw(line); problem != "" {
			return nil, fmt.Errorf("line %d %s", i+1, problem)
		}
		all = append(all, derive(line))
	}
	if all == nil {
		return nil, errors.New("it holds no secret")
	}
	return all, nil
}

func flaw(line string) string {
	switch {
	case strings.HasPrefix(line, tokenPrefix):
		return "is a token, not a secret"
	case strings.ContainsFunc(line, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "has a blank or a character that is not ASCII"
	case strings.HasPrefix(line, secretPrefix) && len(line) != len(secretPrefix)+2*keySize:
		return "is cut short or has something added"
	case len(line) < minLength:
		return fmt.Sprintf("is shorter than %d characters", minLength)
	}
	return ""
}
