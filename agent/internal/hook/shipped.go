package hook

import (
	"cmp"
	"strings"
)

// Shipped has, by name, the file of each function that cloudpickle has sent to a process. Their frames have lost it.
type Shipped map[string]string

// Finder returns what gives the file of each frame of one stack, the outermost first. A lambda or a
// comprehension is in that of its caller.
func (s Shipped) Finder() func(file, function string) string {
	var outer string
	return func(file, function string) string {
		if file != "<dynamic-code>" {
			return file
		}
		outer = cmp.Or(s[function[strings.LastIndexByte(function, '.')+1:]], outer)
		return cmp.Or(outer, file)
	}
}
