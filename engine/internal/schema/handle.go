package schema

// Handle is a Type as code outside the engine sees it: nothing but a name.
type Handle struct{ t *Type }

// Name returns the name of the type, without that of its provider.
func (h *Handle) Name() string { return h.t.Name }

// Wrap hides a type. A type has one Handle, so that callers can compare pointers.
func Wrap(t *Type) *Handle { return &t.handle }

// Unwrap undoes Wrap. It returns nil for a nil or zero Handle.
func Unwrap(h *Handle) *Type {
	if h == nil {
		return nil
	}
	return h.t
}
