# The oldest and the newest Python that the hook supports, each with CPython's own tests, pytest and coverage.py.
# Give any such interpreter as OLDEST_PYTHON or NEWEST_PYTHON. By default the first is pyenv's, and the second
# is conda-forge's, with the tests that Debian packages for it.

OLDEST := 3.7
NEWEST := 3.15
OLDEST_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/$(OLDEST).*/bin/python) python$(OLDEST))
NEWEST_PYTHON ?= $(TOOLS)/cpython/bin/python

interop: .tools/oldest-python/ready .tools/newest-python/ready

.tools/oldest-python/ready: PYTHON := $(OLDEST_PYTHON)
.tools/oldest-python/ready: PACKAGES := pytest==7.4.4 pytest-cov==4.1.0 coverage==7.2.7
.tools/newest-python/ready: PYTHON := $(NEWEST_PYTHON)
.tools/newest-python/ready: PACKAGES := coverage==7.18.0 pytest==9.2.0 pytest-cov==7.1.0
.tools/newest-python/ready: $(filter $(TOOLS)/%,$(NEWEST_PYTHON))

# apt gets lists of its own, of the next Debian from this machine's mirror, and installs nothing.
next-debian = apt-get -qq -o Dir::Etc::SourceList=$(TOOLS)/cpython/apt/sources.list -o Dir::Etc::SourceParts=- \
	-o Dir::State::Lists=$(TOOLS)/cpython/apt/lists -o Dir::Cache=$(TOOLS)/cpython/apt -o APT::Sandbox::User=$$(id -un)

$(TOOLS)/cpython/bin/python:
	@command -v micromamba || { echo "install micromamba, or set NEWEST_PYTHON to a Python $(NEWEST) that has its test package" >&2; exit 1; }
	rm -rf .tools/cpython && micromamba create --quiet --yes --prefix "$(TOOLS)/cpython" --channel conda-forge python=$(NEWEST)
	mkdir -p .tools/cpython/apt/lists/partial
	echo "deb $$(apt-get indextargets --no-release-info --format '$$(REPO_URI)' | grep -m1 '/debian/$$') testing main" >.tools/cpython/apt/sources.list
	cd .tools/cpython/apt && $(next-debian) update && $(next-debian) download libpython$(NEWEST)-testsuite libpython$(NEWEST)-stdlib
	cd .tools/cpython/apt && for deb in *.deb; do dpkg-deb --extract "$$deb" files || exit; done
	rm -r .tools/cpython/lib/python$(NEWEST)/test
	mv .tools/cpython/apt/files/usr/lib/python$(NEWEST)/test .tools/cpython/lib/python$(NEWEST)/
	rm -r .tools/cpython/apt
