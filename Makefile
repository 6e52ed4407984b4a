# Everything that these targets fetch lands in .tools, inside the checkout.

PYTHON ?= python3
TOOLS  := $(CURDIR)/.tools
# The folder of published files that the conformance tests read. They say so when it is absent.
CORPUS ?= $(wildcard $(CURDIR)/../shared/corpus)

PYSPY   := py-spy==0.4.4
TORCH   := torch==2.16.0 numpy mpi4py uv
MONARCH := torchmonarch==0.7.0
LINTERS := ruff==0.17.8 mypy==2.5.0
WEB     := typescript@7.0.2 axe-core@4.14.1
PACKERS := hatchling==1.33.0 wheel==0.48.0
GOLANGCI := v2.15.0
GOVULNCHECK := v1.10.0
APIDIFF := v0.0.0-20261211212107-2c960c75c82f
OASDIFF := v1.39.0

# The commit of the last release, whose users "make compat" protects.
RELEASED := 89c318b

ARCHES := amd64 arm64
# From git itself, since GOFLAGS may tell the go command not to ask.
COMMIT  = $(shell git describe --always --dirty --abbrev=40 --exclude='*' 2>/dev/null)
STAMP   = -X main.commit=$(COMMIT)

export PATH := $(TOOLS)/py-spy/bin:$(PATH)
export CGO_ENABLED := 0

.PHONY: build demo dist test interop interop-short accuracy bench lint compat vuln clean chromium mpirun tmux FORCE

build: .tools/py-spy/ready
	go build -ldflags '$(STAMP)' -o bin/meshadmin ./cmd/meshadmin

demo: build
	@bin/meshadmin demo

dist: $(ARCHES:%=bin/linux-%/meshadmin) .tools/packers/ready
	rm -rf dist
	for arch in $(ARCHES); do internal/dist/pack.sh $$arch bin/linux-$$arch dist .tools/packers/bin/python || exit; done
	cd dist && sha256sum -- * >SHA256SUMS

# A binary for release, with the licences that must travel with it. It sheds its debugging
# information, and gin's MessagePack, which no route speaks.
bin/linux-%/meshadmin: export GOFLAGS += -trimpath -buildvcs=false -tags=nomsgpack
bin/linux-%/meshadmin: FORCE
	GOOS=linux GOARCH=$* go build -ldflags '-s -w $(STAMP)' -o $@ ./cmd/meshadmin
	GOOS=linux GOARCH=$* internal/dist/licenses.sh ./cmd/meshadmin >$(@D)/THIRD_PARTY_LICENSES

# Not from the cache, which cannot see that tests build and run the binary.
test: .tools/py-spy/ready
	go test -count=1 -timeout 20m ./...

interop: .tools/py-spy/ready .tools/torch/ready .tools/monarch/ready .tools/web/ready .tools/servers/ready chromium mpirun tmux
	MESHADMIN_TEST_CORPUS="$(CORPUS)" go test -tags interop -count=1 -p 1 -timeout 90m -v ./internal/testing/interop/...

interop-short: .tools/py-spy/ready .tools/torch/ready
	go test -tags interop -count=1 -short -v ./internal/testing/interop/pytorch

# SEED picks each fault's rank, step and world size.
SEED ?= 1
accuracy: .tools/py-spy/ready .tools/torch/ready mpirun
	go test -tags accuracy -count=1 -timeout 3h -v ./internal/testing/interop/accuracy -seed $(SEED)

bench: .tools/py-spy/ready .tools/torch/ready chromium
	go test -tags interop -p 1 -run '^$$' -bench . -timeout 1h ./...

lint: .tools/linters/ready .tools/web/ready .tools/golangci/golangci-lint
	go vet -tags interop,accuracy,image,llama ./...
	.tools/golangci/golangci-lint run
	.tools/linters/bin/ruff check
	.tools/linters/bin/ruff format --check
	.tools/linters/bin/mypy --config-file .mypy.ini agent cmd
	@# Two examples have a train.py, which one run would take for the same module.
	.tools/linters/bin/mypy --config-file .mypy.ini --exclude first-hang examples
	.tools/linters/bin/mypy --config-file .mypy.ini examples/first-hang
	.tools/web/node_modules/.bin/tsc -p admin/internal/ui

# It reads the release from git's history.
compat: .tools/apidiff/apidiff .tools/oasdiff/oasdiff
	internal/testing/compat/check.sh $(RELEASED) $^

# It asks the Go vulnerability database, so it needs the network.
vuln: .tools/govulncheck/govulncheck
	$< ./...

clean:
	rm -rf bin dist .tools

.tools/py-spy/ready:  PACKAGES := $(PYSPY)
.tools/torch/ready:   PACKAGES := $(TORCH)
.tools/monarch/ready: PACKAGES := $(MONARCH)
.tools/linters/ready: PACKAGES := $(LINTERS)
.tools/packers/ready: PACKAGES := $(PACKERS)

.tools/web/ready:
	mkdir -p .tools/web
	npm install --prefix .tools/web --silent --no-audit --no-fund $(WEB)
	@touch $@

# A suite that needs further software says so beside its tests.
include $(wildcard internal/testing/interop/*/tools.mk)

# Installs Debian's packages $(1) if we are root, and otherwise asks for $(2).
install = { test "$$(id -u)" = 0 && apt-get update -qq && apt-get install -qq -y $(1); } || { echo "install $(2)" >&2; exit 1; }

mpirun:
	@command -v mpirun || $(call install,openmpi-bin,Open MPI)

tmux:
	@command -v tmux || $(call install,tmux,tmux)

# The page's tests take $CHROMIUM, or else one on PATH.
chromium:
	@test -n "$$CHROMIUM" || command -v chromium || command -v chromium-browser || command -v google-chrome || \
		$(call install,chromium fonts-dejavu-core,Chromium or set CHROMIUM to its path)

.tools/%/ready:
	@# Debian's Python cannot put pip into an environment without a further package, but its own pip can fill one.
	$(PYTHON) -m venv --clear .tools/$* >/dev/null && pip=".tools/$*/bin/python -m pip" || \
		{ $(PYTHON) -m venv --clear --without-pip .tools/$* && pip="$(PYTHON) -m pip --python .tools/$*/bin/python"; } && \
		$$pip install --quiet --disable-pip-version-check $(PACKAGES)
	@touch $@

.tools/golangci/golangci-lint:
	GOBIN="$(TOOLS)/golangci" go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI)

.tools/govulncheck/govulncheck:
	GOBIN="$(TOOLS)/govulncheck" go install golang.org/x/vuln/cmd/govulncheck@$(GOVULNCHECK)

.tools/apidiff/apidiff:
	GOBIN="$(TOOLS)/apidiff" go install golang.org/x/exp/cmd/apidiff@$(APIDIFF)

.tools/oasdiff/oasdiff:
	GOBIN="$(TOOLS)/oasdiff" go install github.com/oasdiff/oasdiff@$(OASDIFF)

# Debian's own packages, with what they need and this machine lacks. They are unpacked and not
# installed, which takes no root and starts no service.
SERVERS = prometheus-alertmanager prometheus $(shell apt-cache depends postgresql | grep -om1 'postgresql-[0-9][0-9]*')

.tools/servers/ready:
	rm -rf .tools/servers && mkdir -p .tools/servers/debs
	cd .tools/servers/debs && apt-get download $(SERVERS) \
		$$(apt-get install --simulate --no-install-recommends $(SERVERS) | awk '/^Inst/ { print $$2 }')
	for deb in .tools/servers/debs/*.deb; do dpkg-deb --extract "$$deb" .tools/servers || exit; done
	rm -r .tools/servers/debs
	@touch $@
