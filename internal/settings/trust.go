package settings

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"

	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/secret"
)

// TokenVariable gives a client its token. It is no setting, so that no list of settings shows it.
const TokenVariable = variablePrefix + "TOKEN"

// Who is trusted.
var (
	SecretFile = declare("secret-file", optional(path("FILE"), ""), "",
		"file with the mesh's secret, from meshadmin keygen",
		"Loopback needs no set-up.")

	TLSCert = declare("tls-cert", optional(path("FILE"), ""), "",
		"certificate chain, in PEM, with which the gateway serves HTTPS",
		"Only you can get one that your clients trust.")

	TLSKey = declare("tls-key", optional(path("FILE"), ""), "",
		"private key, in PEM, of --tls-cert",
		"It goes with --tls-cert.")

	TLSClientCA = declare("tls-client-ca", optional(path("FILE"), ""), "",
		"authorities, in PEM, whose client certificates stand in for the token",
		"The token needs no authority.")
)

// MayLeaveLoopback reports whether other addresses may be bound and joined.
func (v *Values) MayLeaveLoopback() bool { return SecretFile.Get(v) != "" || Insecure.Get(v) }

// CheckExposure refuses to leave loopback unprotected. Peers' names are judged when they are resolved.
func (v *Values) CheckExposure() error {
	if v.MayLeaveLoopback() {
		return nil
	}
	const refusal = "%s: %s is not a loopback address, and %s: " +
		"give a --secret-file from `meshadmin keygen`, or add --insecure on a network that you trust"
	for _, setting := range []*Setting[netip.AddrPort]{Bind, Advertise, HTTP} {
		if address := setting.Get(v); address.IsValid() && !address.Addr().IsLoopback() {
			return fmt.Errorf(refusal, setting.origin(v), address.Addr(), "whoever reaches it could read the job's stacks")
		}
	}
	for _, peer := range Join.Get(v) {
		host, _, _ := splitPort(peer, defaultGossipPort)
		if ip, err := netip.ParseAddr(host); err == nil && !ip.IsLoopback() {
			return fmt.Errorf(refusal, Join.origin(v), ip, "gossip with it would be in the clear")
		}
	}
	return nil
}

// Secrets returns the ring of --secret-file, or nil if there is none. An agent and its gateway get
// the same ring, which the agent keeps current.
func (v *Values) Secrets() (*secret.Ring, error) {
	file := SecretFile.Get(v)
	if ring := v.secrets.Load(); ring != nil || file == "" {
		return ring, nil
	}
	ring, err := secret.Open(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", SecretFile.origin(v), err)
	}
	v.secrets.CompareAndSwap(nil, ring)
	return v.secrets.Load(), nil
}

// Scheme is that of the gateway's URL.
func (v *Values) Scheme() string {
	if TLSCert.Get(v) != "" {
		return "https"
	}
	return "http"
}

// HTTPS reads the gateway's certificates. It returns nil if the gateway serves plain HTTP.
func (v *Values) HTTPS() (*tls.Config, error) {
	cert, key, authorities := TLSCert.Get(v), TLSKey.Get(v), TLSClientCA.Get(v)
	if cmp.Or(cert, key, authorities) == "" {
		return nil, nil
	}
	if cert == "" || key == "" {
		return nil, errors.New("HTTPS needs both --tls-cert and --tls-key")
	}
	pair, err := ReadKeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s: %w", TLSCert.origin(v), TLSKey.origin(v), err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	if authorities != "" {
		// A caller without a certificate may have the token, or want only /healthz.
		config.ClientAuth = tls.VerifyClientCertIfGiven
		if config.ClientCAs, err = ReadAuthorities(authorities); err != nil {
			return nil, fmt.Errorf("%s: %w", TLSClientCA.origin(v), err)
		}
	}
	return config, nil
}

// maxPEM is several times a system's whole list of authorities.
const maxPEM = 4 << 20

// ReadKeyPair reads a certificate and its key.
func ReadKeyPair(certFile, keyFile string) (tls.Certificate, error) {
	cert, badCert := bounded.ReadFile(certFile, maxPEM)
	key, badKey := bounded.ReadFile(keyFile, maxPEM)
	if err := cmp.Or(badCert, badKey); err != nil {
		return tls.Certificate{}, err
	}
	return tls.X509KeyPair(cert, key)
}

// ReadAuthorities reads a file of certificates.
func ReadAuthorities(file string) (*x509.CertPool, error) {
	text, err := bounded.ReadFile(file, maxPEM)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no certificate in PEM", file)
	}
	return pool, nil
}

// CheckTrust reads the secret and the certificates, so that a bad one is refused at start.
func (v *Values) CheckTrust() error {
	if _, err := v.Secrets(); err != nil {
		return err
	}
	_, err := v.HTTPS()
	return err
}
