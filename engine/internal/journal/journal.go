// Package journal keeps the facts of a diagnosis in mgtt's incident format, so that it can be resumed.
package journal

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/meshadmin/meshadmin/engine"
	"github.com/meshadmin/meshadmin/engine/internal/atomicfile"
	"github.com/meshadmin/meshadmin/engine/internal/probe"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

// format is the version of what this package adds to mgtt's format: the status of each record.
const format = 1

// Journal is an incident file.
type Journal struct {
	path       string
	meta       map[string]any
	components map[string]*history
}

// history is the records of one component, oldest first.
type history struct {
	records []record
	written []byte // their YAML, kept so that saving encodes only what changed
}

type record struct {
	Key       string        `yaml:"key"`
	Value     any           `yaml:"value"`
	Status    engine.Status `yaml:"status,omitempty"`
	Collector string        `yaml:"collector,omitempty"`
	At        time.Time     `yaml:"at,omitempty"`
	Note      string        `yaml:"note,omitempty"`
	Raw       string        `yaml:"raw,omitempty"`
}

// Open reads the incident file of a model, or starts one if the path is free or the file is empty.
func Open(path, model, version string, now time.Time) (*Journal, error) {
	now = now.UTC().Truncate(time.Second)
	j := &Journal{path: path, components: map[string]*history{}, meta: map[string]any{
		"model": model, "version": version, "incident": now.Format("inc-20060102-1504") + "-001", "started": now, "format": format,
	}}
	if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return j, nil
	}
	file, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	root := file.Root().Object("meta", "facts")
	// Saving replaces the file, so it must not be some other file that was named by mistake.
	for _, entry := range root.Entries() {
		if !strings.EqualFold(entry.Key, "meta") && !strings.EqualFold(entry.Key, "facts") {
			return nil, fmt.Errorf("%s: this is no state file: it has the key %q", entry.Position(), entry.Key)
		}
	}
	j.decodeMeta(root.Get("meta"), model)
	for _, component := range root.Get("facts").Entries() {
		h := j.history(component.Key)
		for _, item := range component.List() {
			o := item.Object("key", "value", "status", "collector", "at", "note", "raw")
			h.records = append(h.records, record{
				Key: o.Required("a fact", "key"), Value: o.Get("value").Value(), Status: probe.DecodeStatus(o.Get("status")),
				Collector: o.Get("collector").Text(), At: o.Get("at").Time(), Note: o.Get("note").Text(), Raw: o.Get("raw").Text(),
			})
		}
	}
	return j, file.Err()
}

func (j *Journal) decodeMeta(meta yamlfile.Node, model string) {
	if !meta.IsMap() {
		meta.Errorf("this is no state file: it has no meta")
		return
	}
	for _, entry := range meta.Entries() {
		key := strings.ToLower(entry.Key)
		switch j.meta[key] = entry.Value(); key {
		case "started", "ended":
			j.meta[key] = entry.Time()
		case "model":
			if entry.Text() != model {
				entry.Errorf("the state is that of the model %q, not %q; name another file", entry.Text(), model)
			}
		case "format":
			if j.meta[key] != format {
				entry.Errorf("the state has format %s, and this meshadmin reads format %d; upgrade it", entry.Text(), format)
			}
		}
	}
}

func (j *Journal) history(component string) *history {
	if j.components[component] == nil {
		j.components[component] = &history{}
	}
	return j.components[component]
}

// Latest returns the last record of each fact. A null without a status, as mgtt saves any failure, is unknown.
func (j *Journal) Latest() []engine.Fact {
	var facts []engine.Fact
	for _, component := range slices.Sorted(maps.Keys(j.components)) {
		seen := map[string]bool{}
		for _, r := range slices.Backward(j.components[component].records) {
			if seen[r.Key] {
				continue
			}
			seen[r.Key] = true
			if r.Status == "" && r.Value == nil {
				r.Status = engine.StatusUnknown
			}
			facts = append(facts, engine.Fact{
				Component: component, Name: r.Key, Value: r.Value, Status: cmp.Or(r.Status, engine.StatusOK), Note: r.Note, At: r.At,
			})
		}
	}
	return facts
}

// Add records a fact. With replace, its earlier records go.
func (j *Journal) Add(fact engine.Fact, collector string, replace bool) {
	h := j.history(fact.Component)
	if replace {
		h.records = slices.DeleteFunc(h.records, func(r record) bool { return r.Key == fact.Name })
	}
	h.records = append(h.records, record{
		Key: fact.Name, Value: fact.Value, Status: cmp.Or(fact.Status, engine.StatusOK),
		Collector: collector, At: fact.At.UTC().Truncate(time.Millisecond), Note: fact.Note,
	})
	h.written = nil
}

// Save replaces the file.
func (j *Journal) Save() error {
	text, err := yaml.Marshal(map[string]any{"meta": j.meta})
	if err != nil {
		return err
	}
	text = append(text, "facts:\n"...)
	for _, component := range slices.Sorted(maps.Keys(j.components)) {
		h := j.components[component]
		if err := h.encode(component); err != nil {
			return err
		}
		text = append(text, h.written...)
	}
	if err := yamlfile.CheckSize(j.path, text); err != nil {
		return fmt.Errorf("%w; start a new state file", err)
	}
	return atomicfile.Write(j.path, 0o600, func(w *bufio.Writer) error {
		_, err := w.Write(text)
		return err
	})
}

func (h *history) encode(component string) error {
	if h.written != nil {
		return nil
	}
	// One record a line keeps the file easy to search, and the flow style is indifferent to indentation.
	h.written = fmt.Appendf(nil, "    %q:\n", component)
	for _, r := range h.records {
		line, err := yaml.Marshal(struct {
			Record record `yaml:"r,flow"`
		}{r})
		if err != nil {
			return err
		}
		line = bytes.TrimSuffix(bytes.TrimPrefix(line, []byte("r: ")), []byte("\n"))
		h.written = fmt.Appendf(h.written, "        - %s\n", bytes.ReplaceAll(line, []byte("\n"), []byte("\n          ")))
	}
	return nil
}
