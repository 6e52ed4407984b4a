package clientcmd

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/meshadmin/meshadmin/internal/secret"
	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/openapi/client"
)

const secretFlag = "secret-file"

// credentials are the flags with which a client and its gateway come to trust each other.
type credentials struct {
	flags                  *pflag.FlagSet
	authorities, cert, key string
}

func (c *credentials) addTo(flags *pflag.FlagSet) {
	c.flags = flags
	settings.SecretFile.AddFlag(flags)
	flags.Lookup(secretFlag).Usage = "`FILE` with the mesh's secret, which gives the token (default $" + settings.TokenVariable + ")"
	flags.StringVar(&c.authorities, "tls-ca", "", "`FILE` of authorities that vouch for an https gateway (default the system's)")
	flags.StringVar(&c.cert, "tls-cert", "", "`FILE` with a client certificate, in place of the token")
	flags.StringVar(&c.key, "tls-key", "", "`FILE` with the key of --tls-cert (default that file itself)")
}

func (c *credentials) options() ([]client.Option, error) {
	token, err := c.token()
	if err != nil {
		return nil, err
	}
	options := []client.Option{client.WithToken(token)}
	if cmp.Or(c.authorities, c.cert, c.key) == "" {
		return options, nil
	}
	config, err := c.tlsConfig()
	return append(options, client.WithTLS(config)), err
}

func (c *credentials) token() (string, error) {
	token := strings.TrimSpace(os.Getenv(settings.TokenVariable))
	if token == "" || c.flags.Changed(secretFlag) {
		return derivedToken(c.flags)
	}
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%s holds no token: set it to what `meshadmin token` prints", settings.TokenVariable)
	}
	return token, nil
}

// derivedToken returns "" if no secret is named.
func derivedToken(flags *pflag.FlagSet) (string, error) {
	file, err := settings.SecretFile.Load(flags, os.Environ())
	if err != nil || file == "" {
		return "", err
	}
	ring, err := secret.Open(file)
	if err != nil {
		return "", fmt.Errorf("--%s: %w", secretFlag, err)
	}
	return ring.Token(), nil
}

func (c *credentials) tlsConfig() (config *tls.Config, err error) {
	config = &tls.Config{}
	if c.authorities != "" {
		if config.RootCAs, err = settings.ReadAuthorities(c.authorities); err != nil {
			return nil, fmt.Errorf("--tls-ca: %w", err)
		}
	}
	if c.cert != "" {
		pair, err := settings.ReadKeyPair(c.cert, cmp.Or(c.key, c.cert))
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	} else if c.key != "" {
		return nil, errors.New("--tls-key needs --tls-cert")
	}
	return config, nil
}
