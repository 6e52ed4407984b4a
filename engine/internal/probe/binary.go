package probe

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/catalog"
)

// Executable returns where a provider's binary belongs, and whether the provider has one. One that the manifest
// names counts even if it is absent, so that a broken install fails instead of falling back to commands.
func Executable(p *catalog.Provider) (string, bool) {
	dir, _ := filepath.Abs(p.Dir)
	if p.Entrypoint == "" {
		path := filepath.Join(dir, "bin", "mgtt-provider-"+p.Name)
		_, err := os.Lstat(path)
		return path, p.Image != "" || !errors.Is(err, fs.ErrNotExist)
	}
	path := strings.NewReplacer("${MGTT_PROVIDER_DIR}", dir, "$MGTT_PROVIDER_DIR", dir).Replace(p.Entrypoint)
	if beside := filepath.Join(dir, path); !filepath.IsAbs(path) {
		if _, err := os.Stat(beside); err == nil {
			path = beside
		}
	}
	return path, true
}

// Binary asks a provider's binary, or its image, for a fact.
func Binary(ctx context.Context, p *catalog.Provider, probe engine.Probe, timeout time.Duration) (engine.Fact, error) {
	path, _ := Executable(p)
	argv, container := []string{path}, "meshadmin-probe-"+rand.Text()
	if p.Image != "" {
		argv = []string{"docker", "run", "--rm", "--name", container}
		if p.Network == "host" {
			argv = append(argv, "--network", "host")
		}
		argv = append(argv, p.Image)
	}
	argv = append(argv, "probe", probe.Resource, probe.Fact, "--type", probe.Type)
	for _, name := range slices.Sorted(maps.Keys(probe.Vars)) {
		if value := probe.Vars[name]; value != "" {
			argv = append(argv, "--"+name, value)
		}
	}
	out, err := execute(ctx, timeout, argv, environment(p))
	if p.Image != "" && (err != nil || out.timedOut) {
		// A container is not in the process group of the client that started it.
		_, _ = execute(context.WithoutCancel(ctx), 5*time.Second, []string{"docker", "kill", container}, nil)
	}
	switch {
	case err != nil:
		return engine.Fact{}, err
	case out.timedOut || out.exit != 0:
		return out.failure()
	}
	return decodeAnswer(out.stdout)
}

func environment(p *catalog.Provider) []string {
	dir, _ := filepath.Abs(p.Dir)
	return []string{"MGTT_PROVIDER_DIR=" + dir}
}

func decodeAnswer(stdout []byte) (engine.Fact, error) {
	document, err := decodeJSON(stdout)
	answer, isObject := document.(map[string]any)
	if err != nil || !isObject {
		return engine.Fact{}, fmt.Errorf("protocol error: the output is not one JSON object: %.100q", bytes.TrimSpace(stdout))
	}
	switch status := answer["status"]; status {
	case nil, "", "ok":
		return valueFact(answer["value"]), nil
	case "not_found":
		return engine.Fact{Status: engine.StatusNotFound}, nil
	default:
		return engine.Fact{}, fmt.Errorf("protocol error: the status %.40q is neither ok nor not_found", fmt.Sprint(status))
	}
}

// valueFact keeps a null from passing for "does not apply", which a provider outside the program cannot say.
func valueFact(value any) engine.Fact {
	if value == nil {
		return engine.Fact{Status: engine.StatusUnknown, Note: "the probe returned no value"}
	}
	return engine.Fact{Value: wholeAsInt(value), Status: engine.StatusOK}
}
