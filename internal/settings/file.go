package settings

import (
	"fmt"
	"strings"

	"github.com/meshadmin/meshadmin/internal/bounded"
	"github.com/meshadmin/meshadmin/internal/yamlfile"
)

func (v *Values) loadFile(path, origin string) error {
	data, err := bounded.ReadFile(path, yamlfile.MaxAgentBytes)
	if err != nil {
		return fmt.Errorf("%s: cannot read the settings: %w", origin, err)
	}
	file, err := yamlfile.ParseForAgent(path, data)
	if err != nil {
		return err
	}
	lines := map[string]int{}
	for _, entry := range entriesOf(file) {
		setting, err := settingOfKey(entry.Key)
		if err != nil {
			entry.Errorf("%w", err)
		} else if line, twice := lines[entry.Key]; twice {
			entry.Errorf("%q is already defined on line %d", entry.Key, line)
		} else if lines[entry.Key] = entry.Line; !entry.Absent() { // null is like an empty variable
			text := valueText(entry, setting.describe().list)
			if file.Err() != nil {
				continue
			}
			if err := v.parse(setting, text, FromFile, entry.Key+" in "+entry.Position()); err != nil {
				return err
			}
		}
	}
	return file.Err()
}

func entriesOf(file *yamlfile.File) (entries []yamlfile.Entry) {
	for _, document := range file.Documents() {
		if document.IsMap() {
			entries = append(entries, document.Entries()...)
		} else {
			document.Errorf("write one setting a line, such as hang-after: 30s")
		}
	}
	return entries
}

func settingOfKey(key string) (declaration, error) {
	var names []string
	for _, setting := range declared {
		if setting.describe().name == key {
			return setting, nil
		}
		names = append(names, setting.describe().name)
	}
	// A variable's name, pasted as a key, should lead to its own setting.
	plain := strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(key, variablePrefix), "_", "-"))
	return nil, fmt.Errorf("unknown key %.80q: did you mean %s?", key, nearest(plain, names))
}

func valueText(entry yamlfile.Entry, list bool) string {
	items := []yamlfile.Node{entry.Node}
	if list {
		items = entry.List()
	}
	texts := make([]string, len(items))
	for i, item := range items {
		if item.IsList() || item.IsMap() {
			item.Errorf("%s: write a single value, in quotes if it starts with a bracket", entry.Key)
		} else {
			texts[i] = strings.TrimSpace(item.Text())
		}
	}
	return strings.Join(texts, ",")
}
