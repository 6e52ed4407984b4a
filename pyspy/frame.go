package pyspy

import (
	"regexp"
	"strings"
)

// Frame is one call in a stack.
type Frame struct {
	Name string `json:"name"`
	// Filename is the full path, as the interpreter knows it.
	Filename string `json:"filename"`
	// Module is the binary that holds a native frame. It is empty for Python frames.
	Module        string `json:"module,omitempty"`
	ShortFilename string `json:"short_filename,omitempty"`
	// Line is 0 if unknown.
	Line    int             `json:"line"`
	Locals  []LocalVariable `json:"locals,omitempty"`
	IsEntry bool            `json:"is_entry"`
}

// LocalVariable is an argument or local variable of a frame.
type LocalVariable struct {
	Name string `json:"name"`
	Addr uint64 `json:"addr"`
	Arg  bool   `json:"arg"`
	Repr string `json:"repr,omitempty"`
}

var (
	sharedObject = regexp.MustCompile(`\.so(\.\d+)*$`)
	installed    = regexp.MustCompile(`(^|/)((site|dist)-packages|lib(64)?/python(\d\.\d+t?|\d+t?\.zip))/`)
	// typedIn matches the pseudo-files of python -c, of standard input, of prompts and of code
	// that cloudpickle sent. Other names in angle brackets are frozen modules and generated code.
	typedIn = regexp.MustCompile(`^<(string|stdin|dynamic-code|console|i?python-input-.*)>$`)
)

// IsNative reports whether the frame is compiled code.
func (f Frame) IsNative() bool {
	return f.Module != "" || isAddress(f.Name) || sharedObject.MatchString(f.Filename)
}

// IsLibrary reports whether the frame lies outside the user's own code: in an installed
// package, the standard library, a frozen module, generated code or compiled code.
func (f Frame) IsLibrary() bool {
	if strings.HasPrefix(f.Filename, "<") {
		return !typedIn.MatchString(f.Filename)
	}
	return f.Filename == "" || f.IsNative() || isCython(f.Filename) || isInstalled(f.Filename)
}

// isInstalled tries the expression only where it must, since a diagnosis asks about millions of frames.
func isInstalled(file string) bool {
	return strings.Contains(file, "/site-packages/") || (strings.Contains(file, "-packages/") || strings.Contains(file, "/python")) && installed.MatchString(file)
}

// isCython recognises the frames that Cython adds to a traceback. Their paths are those of the package's build.
func isCython(file string) bool {
	return strings.HasSuffix(file, ".pyx") || strings.HasSuffix(file, ".pxi")
}

// isAddress recognises the name of a native frame for which py-spy found no symbol.
func isAddress(name string) bool { return strings.HasPrefix(name, "0x") }
