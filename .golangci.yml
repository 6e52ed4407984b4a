version: "2"
run:
  build-tags: [interop, accuracy, image, llama]
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, misspell, nolintlint, unconvert]
  exclusions:
    presets: [std-error-handling]
  settings:
    # Which folder may import which, as docs/architecture.md draws it. A name that ends in $ is that
    # package alone. Tests may import anything, and so may admin and cmd.
    depguard:
      rules:
        leaves:
          list-mode: lax
          files: ["${base-path}/introspect/**", "${base-path}/pyspy/**", "${base-path}/engine/incident/**", "!$test"]
          deny: [{pkg: github.com/meshadmin/meshadmin, desc: "introspect, pyspy and engine/incident import nothing of ours"}]
        engine:
          list-mode: lax
          files: ["${base-path}/engine/*.go", "${base-path}/engine/internal/**", "${base-path}/engine/mgtt/**", "!$test"]
          deny: [{pkg: github.com/meshadmin/meshadmin, desc: "the engine's core knows nothing of meshes"}]
          allow:
            - github.com/meshadmin/meshadmin/engine$
            - github.com/meshadmin/meshadmin/engine/internal/
            - github.com/meshadmin/meshadmin/internal/bounded$
            - github.com/meshadmin/meshadmin/internal/suggest$
            - github.com/meshadmin/meshadmin/internal/yamlfile$
        dto:
          list-mode: lax
          files: ["${base-path}/dto/**", "!$test"]
          deny: [{pkg: github.com/meshadmin/meshadmin, desc: "dto only converts typed values"}]
          allow:
            - github.com/meshadmin/meshadmin/engine$
            - github.com/meshadmin/meshadmin/engine/incident$
            - github.com/meshadmin/meshadmin/internal/evidence$
            - github.com/meshadmin/meshadmin/internal/quote$
            - github.com/meshadmin/meshadmin/introspect$
            - github.com/meshadmin/meshadmin/pyspy$
        openapi:
          list-mode: lax
          files: ["${base-path}/openapi/**", "!$test"]
          deny: [{pkg: github.com/meshadmin/meshadmin, desc: "openapi sees dto and the values that dto converts"}]
          allow:
            - github.com/meshadmin/meshadmin/dto$
            - github.com/meshadmin/meshadmin/engine/incident$
            - github.com/meshadmin/meshadmin/internal/bounded$
            - github.com/meshadmin/meshadmin/internal/evidence$
            - github.com/meshadmin/meshadmin/internal/watchdog$
            - github.com/meshadmin/meshadmin/introspect$
            - github.com/meshadmin/meshadmin/openapi$
            - github.com/meshadmin/meshadmin/pyspy$
        agent:
          list-mode: lax
          files: ["${base-path}/agent/**", "!$test"]
          deny: [{pkg: github.com/meshadmin/meshadmin, desc: "an agent knows neither the gateway nor the engine"}]
          allow:
            - github.com/meshadmin/meshadmin/agent
            - github.com/meshadmin/meshadmin/internal/
            - github.com/meshadmin/meshadmin/introspect$
            - github.com/meshadmin/meshadmin/pyspy$
        probes:
          list-mode: lax
          files: ["${base-path}/engine/mesh/**", "${base-path}/engine/investigate/**", "!$test"]
          deny: [{pkg: github.com/meshadmin/meshadmin, desc: "the mesh is reached through openapi/client alone"}]
          allow:
            - github.com/meshadmin/meshadmin/dto$
            - github.com/meshadmin/meshadmin/engine
            - github.com/meshadmin/meshadmin/internal/bounded$
            - github.com/meshadmin/meshadmin/internal/evidence
            - github.com/meshadmin/meshadmin/internal/flightrec$
            - github.com/meshadmin/meshadmin/internal/mask$
            - github.com/meshadmin/meshadmin/internal/quote$
            - github.com/meshadmin/meshadmin/internal/states$
            - github.com/meshadmin/meshadmin/internal/treewalk$
            - github.com/meshadmin/meshadmin/internal/yamlfile$
            - github.com/meshadmin/meshadmin/introspect$
            - github.com/meshadmin/meshadmin/openapi/client$
            - github.com/meshadmin/meshadmin/pyspy$
formatters:
  enable: [gofmt]
