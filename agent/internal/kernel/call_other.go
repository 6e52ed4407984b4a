//go:build !amd64

package kernel

var legacyCalls map[uint64]signature
