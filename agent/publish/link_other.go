//go:build !linux

package publish

// Agents run only on Linux, so elsewhere there is nobody to share memory with.
type link struct{}

func share() ([]byte, *link) { return nil, nil }

func (*link) tend() {}
