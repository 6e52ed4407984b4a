package evidence

import "context"

type handoverKey struct{}

// HandTo lets a gateway in the caller's own process leave its evidence in a place, in place of writing it as JSON for the
// caller to read back. The caller may then change the list of hosts, and nothing in it.
func HandTo(ctx context.Context, place *Mesh) context.Context {
	return context.WithValue(ctx, handoverKey{}, place)
}

// HandOver returns what is still to be sent to the caller of a request.
func (m Mesh) HandOver(ctx context.Context) Mesh {
	if place, takes := ctx.Value(handoverKey{}).(*Mesh); takes {
		*place, m.Hosts = m, []Host{}
	}
	return m.Packed()
}
