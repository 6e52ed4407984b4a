package hook

import (
	"github.com/meshadmin/meshadmin/internal/mask"
	"github.com/meshadmin/meshadmin/introspect"
)

// hideSecrets masks a note's texts as it is read, so that no record ever holds them in the clear.
func (n note) hideSecrets() {
	hideInChain(n.Raised)
	hideInChain(n.Shown)
	hideInChain(n.FailedTask)
	if n.Died != nil {
		n.Died.Name = mask.Text(n.Died.Name)
		hideInChain(&n.Died.Exception)
	}
	if n.Exit != nil {
		n.Exit.Message = mask.Message(n.Exit.Message)
		hideInChain(n.Exit.Handling)
	}
}

func hideInChain(e *introspect.Exception) {
	for ; e != nil; e = e.Cause {
		e.Message = mask.Message(e.Message)
	}
}
