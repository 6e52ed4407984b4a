package mask

import (
	"bytes"
	"encoding/json"
)

// JSON hides the secrets in a named value. Only strings change, so the value keeps its shape, and one
// without a secret comes back byte for byte.
func JSON(name string, data json.RawMessage) json.RawMessage {
	if !bytes.Contains(data, []byte(`"`)) {
		return data
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	var value any
	if decoder.Decode(&value) != nil {
		return data
	}
	var walk walker
	if value = walk.hide(value, IsSecretName(name)); walk.changed {
		data, _ = json.Marshal(value)
	}
	return data
}

type walker struct{ changed bool }

func (w *walker) hide(value any, isSecret bool) any {
	switch value := value.(type) {
	case string:
		masked := Message(value)
		if isSecret && value != "" {
			masked = Hidden
		}
		w.changed = w.changed || masked != value
		return masked
	case []any:
		for i, item := range value {
			previous, _ := value[max(i-1, 0)].(string)
			followsFlag := len(previous) > 1 && previous[0] == '-' && i > 0 && IsSecretName(previous)
			value[i] = w.hide(item, isSecret || followsFlag)
		}
	case map[string]any:
		for name, item := range value {
			value[name] = w.hide(item, isSecret || IsSecretName(name))
		}
	}
	return value
}
