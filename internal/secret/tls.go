package secret

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"math/big"
	"slices"
)

var errStranger = errors.New("the peer has another secret")

// TLS returns the configuration for both ends of a connection between agents. Each end proves that it
// holds the key that a secret gives. Names and dates play no part, so a wrong clock cuts off no host.
func (r *Ring) TLS() *tls.Config {
	return &tls.Config{
		MinVersion:             tls.VersionTLS13,
		GetCertificate:         func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return r.certificate() },
		GetClientCertificate:   func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return r.certificate() },
		ClientAuth:             tls.RequireAnyClientCert,
		InsecureSkipVerify:     true, // there is no chain to follow: Verify knows the keys themselves
		VerifyConnection:       r.Verify,
		SessionTicketsDisabled: true,
	}
}

// Verify checks that the other end of a connection holds one of the secrets that the ring has now.
func (r *Ring) Verify(state tls.ConnectionState) error {
	if len(state.PeerCertificates) > 0 {
		theirs, _ := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey)
		if slices.ContainsFunc(r.keys(), func(k keys) bool { return theirs.Equal(k.identity.Public()) }) {
			return nil
		}
	}
	return errStranger
}

func (r *Ring) certificate() (*tls.Certificate, error) { return r.keys()[0].certificate() }

func certify(key ed25519.PrivateKey) (*tls.Certificate, error) {
	blank := &x509.Certificate{SerialNumber: big.NewInt(1)}
	der, err := x509.CreateCertificate(rand.Reader, blank, blank, key.Public(), key)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key}, err
}
