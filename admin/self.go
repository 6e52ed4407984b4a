package admin

import (
	_ "embed"
	"sync"

	"github.com/meshadmin/meshadmin/dto"
	"github.com/meshadmin/meshadmin/introspect"
)

//go:embed SKILL.md
var skill []byte

func getSkill(call) (any, error) { return skill, nil }

// constant serves a document that is built when it is first asked for, to keep start-up short.
func constant(build func() ([]byte, error)) handler {
	build = sync.OnceValues(build)
	return func(call) (any, error) { return build() }
}

func (g *Gateway) getHealth(call) (any, error) {
	if agent, checks := g.mesh.(interface{ Check() error }); checks {
		if err := agent.Check(); err != nil {
			return nil, failure(dto.CodeServiceUnavailable, "%v", err)
		}
	}
	return dto.Health{Status: "ok", SavedAt: g.savedAt()}, nil
}

func (g *Gateway) getReadiness(c call) (any, error) {
	self := g.mesh.Self()
	if self.Status != introspect.HostAlive {
		return nil, failure(dto.CodeServiceUnavailable, "this agent has left the mesh: use another gateway")
	}
	if _, err := g.fetch(c.Context(), self.Ref); err != nil && !g.isSaved() {
		return nil, failure(dto.CodeServiceUnavailable, "%v", err)
	}
	return g.getHealth(c)
}

func (g *Gateway) getAdminInfo(c call) (any, error) {
	self := g.mesh.Self().Ref
	return dto.AdminInfo{
		ActorID: self.Actor(introspect.HostAgent, 0).String(),
		ProcID:  self.Proc().String(),
		Host:    hostname(c.Host),
		URL:     origin(c.Request),
	}, nil
}
