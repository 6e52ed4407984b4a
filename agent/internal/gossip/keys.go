package gossip

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// SetKeys replaces the keys of a mesh that was started with some. The first encrypts, and all decrypt.
func (m *Mesh) SetKeys(keys [][]byte) {
	// These calls fail only on a key of the wrong size, or on removing the one in use.
	for _, key := range keys {
		_ = m.keyring.AddKey(key)
	}
	isStale := func(key []byte) bool {
		return !slices.ContainsFunc(keys, func(kept []byte) bool { return bytes.Equal(kept, key) })
	}
	// Removing any key but the last shifts the list under its readers, so the stale ones go to the end.
	if slices.ContainsFunc(m.keyring.GetKeys(), isStale) {
		for _, key := range slices.Backward(keys) {
			_ = m.keyring.UseKey(key)
		}
	}
	_ = m.keyring.UseKey(keys[0])
	for _, key := range slices.Backward(m.keyring.GetKeys()) {
		if isStale(key) {
			_ = m.keyring.RemoveKey(key)
		}
	}
}

var errOtherSecret = errors.New("the secrets differ")

// mismatches tell from memberlist's error, which has no type, how a peer's secret differs from ours.
var mismatches = map[string]string{
	"no installed keys could decrypt":                            "has another secret",
	"remote state is encrypted and encryption is not configured": "has a secret, and this agent has none",
	"encryption is configured but remote state is not encrypted": "has no secret, and this agent has one",
}

// judgeSecret takes the outcome of a join. It tells the user at once of a secret that differs, since
// no wait will mend that, and then returns errOtherSecret.
func (m *Mesh) judgeSecret(peer netip.AddrPort, err error) error {
	for symptom, cause := range mismatches {
		line := fmt.Sprintf("peer %s %s, so they cannot join: give every agent the same --secret-file", peer, cause)
		if err == nil {
			m.cfg.Retract(line)
		} else if strings.Contains(err.Error(), symptom) {
			m.cfg.Notice(line)
			return errOtherSecret
		}
	}
	return err
}
