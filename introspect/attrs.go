package introspect

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
)

// Attrs is a JSON object by key. Read and write it through a [Key].
type Attrs map[string]json.RawMessage

// JSON encodes the attrs as an object. A value that is not JSON is left out (IA-1).
func (a Attrs) JSON() json.RawMessage {
	names, size := make([]string, 0, len(a)), len("{}")
	for name, value := range a {
		names, size = append(names, name), size+len(name)+len(value)+len(`"":,`)
	}
	slices.Sort(names)
	object := append(make([]byte, 0, size), '{')
	for _, name := range names {
		longer := object
		if len(object) > 1 {
			longer = append(longer, ',')
		}
		if longer, valid := appendValue(append(appendString(longer, name), ':'), a[name]); valid {
			object = longer
		}
	}
	return append(object, '}')
}

// Merge returns the runtime's attrs together with those published attrs whose names the
// runtime does not own (IA-2). It changes neither argument.
func Merge(runtime, published Attrs) Attrs {
	merged := make(Attrs, len(runtime)+len(published))
	for name, value := range published {
		if !IsRuntimeKey(name) {
			merged[name] = value
		}
	}
	maps.Copy(merged, runtime)
	return merged
}

// Key is the name of an attr whose value is a T.
type Key[T any] struct{ name string }

// KeyInfo describes a declared key.
type KeyInfo struct {
	Name        string
	Description string
}

var registry = struct {
	sync.RWMutex
	keys map[string]KeyInfo
}{keys: map[string]KeyInfo{}}

// NewKey declares a key that the runtime owns. It is meant for package-level variables, and
// panics on an empty name or description (MK-1) and on a name that is taken (MK-2).
func NewKey[T any](name, description string) Key[T] {
	if name == "" || description == "" {
		panic(fmt.Sprintf("introspect: the key %q needs a name and a description", name))
	}
	registry.Lock()
	defer registry.Unlock()
	if _, taken := registry.keys[name]; taken {
		panic(fmt.Sprintf("introspect: the key %q is declared twice", name))
	}
	registry.keys[name] = KeyInfo{Name: name, Description: description}
	return Key[T]{name: name}
}

// Keys lists the declared keys by name.
func Keys() []KeyInfo {
	registry.RLock()
	defer registry.RUnlock()
	return slices.SortedFunc(maps.Values(registry.keys), func(a, b KeyInfo) int {
		return strings.Compare(a.Name, b.Name)
	})
}

// IsRuntimeKey reports whether name is a declared key, which a workload may not publish.
func IsRuntimeKey(name string) bool {
	registry.RLock()
	defer registry.RUnlock()
	_, declared := registry.keys[name]
	return declared
}

// Name is the key's name in the JSON object.
func (k Key[T]) Name() string { return k.name }

// Set stores value. One that JSON cannot hold, such as NaN, leaves the attr absent.
func (k Key[T]) Set(attrs Attrs, value T) { attrs.set(k.name, &value) }

// Get returns the value, and false if it is absent, null or not a T.
func (k Key[T]) Get(attrs Attrs) (value T, found bool) {
	found, _ = attrs.read(k.name, &value)
	return value, found
}

func (k Key[T]) present(attrs Attrs) bool {
	data, found := attrs[k.name]
	return found && string(data) != "null"
}

func (a Attrs) set(name string, place any) {
	if data, err := marshal(place); err == nil {
		a[name] = data
	} else {
		delete(a, name)
	}
}

// read decodes an attr into a place that holds zero, and leaves it so unless it reports true.
func (a Attrs) read(name string, place any) (found bool, err error) {
	data, found := a[name]
	if !found || string(data) == "null" {
		return false, nil
	}
	if err := unmarshal(data, place); err != nil {
		return false, fmt.Errorf("the attr %s: %w", name, err)
	}
	return true, nil
}
