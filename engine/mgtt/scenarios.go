package mgtt

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math/big"
	"os"
	"path/filepath"
	"slices"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/atomicfile"
	"github.com/meshadmin/meshadmin/engine/internal/sidecar"
)

// The values of meta.scenarios that are no path.
const (
	scenariosAuto = "auto"
	scenariosNone = "none"
)

// SidecarPath returns where the model's table of chains belongs, or "" if meta.scenarios is none.
func (s *System) SidecarPath() string {
	switch {
	case s.scenarios == scenariosNone:
		return ""
	case s.scenarios == "" || s.scenarios == scenariosAuto:
		return filepath.Join(filepath.Dir(s.Path), "scenarios.yaml")
	case filepath.IsAbs(s.scenarios):
		return s.scenarios
	}
	return filepath.Join(filepath.Dir(s.Path), s.scenarios)
}

func (s *System) sourceHash() (string, error) {
	var files []string
	for _, p := range s.catalog.Providers {
		if p.Broken != nil {
			continue
		}
		for _, file := range p.TypeFiles {
			path, err := filepath.Abs(file) // so that the order does not depend on how a folder was named
			if err != nil {
				return "", err
			}
			files = append(files, path)
		}
	}
	return sidecar.SourceHash(s.source, files)
}

func (s *System) checkSize(maxChains int64) error {
	if count := s.Model.CountChains(); count.Cmp(big.NewInt(maxChains)) > 0 {
		return fmt.Errorf("%s has %v chains, more than the limit of %d (--max-chains); a diagnosis does not need them listed", s.Path, count, maxChains)
	}
	return nil
}

// Enumerate writes the table of chains in the sidecar's format. It refuses at once if there are more than maxChains.
func (s *System) Enumerate(ctx context.Context, w io.Writer, maxChains int64) error {
	if err := s.checkSize(maxChains); err != nil {
		return err
	}
	hash, err := s.sourceHash()
	if err != nil {
		return err
	}
	buffered := bufio.NewWriterSize(w, 64<<10)
	if err := sidecar.Write(ctx, buffered, hash, s.Model.Chains()); err != nil {
		return err
	}
	return buffered.Flush()
}

// WriteSidecar replaces the sidecar, whole or not at all.
func (s *System) WriteSidecar(ctx context.Context, maxChains int64) error {
	path := s.SidecarPath()
	if path == "" {
		return fmt.Errorf("%s has no sidecar, because meta.scenarios is none", s.Path)
	}
	if err := s.checkSize(maxChains); err != nil {
		return err
	}
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		if hash, err := sidecar.ReadHash(path); err == nil && hash == "" {
			return fmt.Errorf("%s has no source_hash, so it may be no sidecar; remove it, or change meta.scenarios", path)
		}
	}
	return atomicfile.Write(path, 0o666, func(w *bufio.Writer) error { return s.Enumerate(ctx, w, maxChains) })
}

// Check says how closely CheckSidecar looks.
type Check int

// The checks, from the lightest.
const (
	// CheckHash compares the source hash, unless meta.scenarios is auto.
	CheckHash Check = iota
	// CheckChains compares every chain too, since the hash leaves out the types that manifests define.
	CheckChains
	// CheckPresent also demands that there is a sidecar, which otherwise only a path in meta.scenarios does.
	CheckPresent
)

// CheckSidecar returns an error if the sidecar is stale.
func (s *System) CheckSidecar(ctx context.Context, check Check) error {
	path := s.SidecarPath()
	if path == "" || check == CheckHash && s.scenarios == scenariosAuto {
		return nil
	}
	remedy := "run meshadmin model validate " + s.Path + " --write-scenarios"
	written, err := sidecar.ReadHash(path)
	if errors.Is(err, fs.ErrNotExist) {
		if check != CheckPresent && (s.scenarios == "" || s.scenarios == scenariosAuto) {
			return nil
		}
		return fmt.Errorf("the sidecar %s does not exist; %s", path, remedy)
	} else if err != nil {
		return err
	}
	hash, err := s.sourceHash()
	if err != nil {
		return err
	}
	if written != hash {
		return fmt.Errorf("the sidecar %s is stale: the model or the installed types have changed; %s", path, remedy)
	}
	if check == CheckHash || s.isAsWritten(ctx, path) {
		return nil
	}
	if err := s.compareChains(ctx, path); err != nil {
		return fmt.Errorf("the sidecar is stale: %w; %s", err, remedy)
	}
	return nil
}

// isAsWritten reports whether a file has the very bytes that Enumerate writes, which is far quicker than parsing it.
func (s *System) isAsWritten(ctx context.Context, path string) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	have, want := sha256.New(), sha256.New()
	size, err := io.Copy(have, f)
	return err == nil && s.Enumerate(ctx, want, size) == nil && bytes.Equal(have.Sum(nil), want.Sum(nil))
}

func (s *System) compareChains(ctx context.Context, path string) error {
	next, stop := iter.Pull(s.Model.Chains())
	defer stop()
	count := 0
	err := sidecar.Read(path, func(scenario sidecar.Scenario) error {
		count++
		if chain, ok := next(); !ok || scenario.ID != sidecar.ID(count) || !slices.EqualFunc(chain, scenario.Chain, sameLink) {
			return fmt.Errorf("%s: %s is not what the model gives there", scenario.Position, scenario.ID)
		}
		return ctx.Err()
	})
	if _, more := next(); err == nil && more {
		return fmt.Errorf("%s ends after %d of %v chains", path, count, s.Model.CountChains())
	}
	return err
}

func sameLink(a, b engine.Link) bool {
	return a.Component == b.Component && a.State == b.State && a.Emits == b.Emits && slices.Equal(a.Observes, b.Observes)
}
