package sidecar

import (
	"bufio"
	"bytes"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/meshadmin/meshadmin/engine"
)

func saved(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "scenarios.yaml")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestTableSurvivesAnyLayout(t *testing.T) {
	var chains [][]engine.Link
	for _, name := range slices.Repeat([]string{"db", "no", "1e3", "a: b, }", "ü\n\x1b\"", "- #"}, 100) { // several batches
		chains = append(chains, []engine.Link{{Component: name, State: "s", Emits: name}, {Component: "top", State: name, Observes: []string{"a", name}}})
	}
	var ours bytes.Buffer
	w := bufio.NewWriter(&ours)
	if err := Write(t.Context(), w, "sha256:00", slices.Values(chains)); err != nil || w.Flush() != nil {
		t.Fatal(err)
	}
	var document map[string]any
	if err := yaml.Unmarshal(ours.Bytes(), &document); err != nil {
		t.Fatal(err)
	}
	block, err := yaml.Marshal(document) // in block style, with the hash last
	if err != nil {
		t.Fatal(err)
	}
	windows := "\ufeff" + strings.ReplaceAll(ours.String(), "\n", "\r\n")
	for name, data := range map[string][]byte{"ours": ours.Bytes(), "block": block, "windows": []byte(windows)} {
		path := saved(t, data)
		var got [][]engine.Link
		err := Read(path, func(s Scenario) error {
			if got = append(got, s.Chain); s.ID != ID(len(got)) {
				t.Errorf("%s: scenario %d has the ID %s", name, len(got), s.ID)
			}
			return nil
		})
		if err != nil || !reflect.DeepEqual(got, chains) {
			t.Errorf("%s: read %d chains, which differ: %v", name, len(got), err)
		}
		if hash, err := ReadHash(path); hash != "sha256:00" {
			t.Errorf("%s: the hash is %q: %v", name, hash, err)
		}
	}

	ours.WriteString("  - id: s-0601\n")
	if err := Read(saved(t, ours.Bytes()), func(Scenario) error { return nil }); err == nil || !strings.Contains(err.Error(), ":3004: a scenario needs a chain") {
		t.Errorf("got %v, want the last line", err)
	}
}

func TestSourceHashIsMgtts(t *testing.T) {
	// printf 'model\0type\0' | sha256sum
	const want = "sha256:efbe672e6e73e7ad1c3cdf7a5201dd42205376a7e3c5a3707a74a0a58022f614"
	if got, err := SourceHash([]byte("model"), []string{saved(t, []byte("type"))}); got != want {
		t.Errorf("got %s, %v", got, err)
	}
}
