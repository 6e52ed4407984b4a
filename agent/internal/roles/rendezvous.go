package roles

import (
	"net/url"
	"strconv"

	"github.com/meshadmin/meshadmin/internal/evidence"
)

// rendezvous returns what the proc passed to init_process_group, or nil.
func (p *Proc) rendezvous() *evidence.Rendezvous {
	call := p.Joining
	if call == nil || call.Rank < 0 || call.World < 0 {
		return nil
	}
	passed, port := &evidence.Rendezvous{Address: call.Address, Rank: call.Rank, World: call.World, Done: call.Done}, call.Port
	if method, err := url.Parse(call.Method); err == nil && method.Scheme == "tcp" {
		passed.Address, port = method.Hostname(), method.Port()
	} else if err != nil || method.Scheme != "env" {
		passed.Address = call.Method
	}
	passed.Port, _ = strconv.Atoi(port)
	if given := p.given(); given.variable != "" {
		passed.Given = &evidence.Rendezvous{Address: p.Started["MASTER_ADDR"], Rank: given.rank, World: given.world}
		passed.Given.Port, _ = strconv.Atoi(p.Started["MASTER_PORT"])
	}
	return passed
}
