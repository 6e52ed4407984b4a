//go:build interop

// Package install_test installs meshadmin in each way that docs/installing.md gives, from a clone of
// the last commit, and uses it with that clone gone.
package install_test

import (
	"debug/buildinfo"
	"debug/elf"
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

var machines = map[string]string{"amd64": "x86_64", "arm64": "aarch64"}

func TestGoInstall(t *testing.T) {
	source, commit := clone(t)
	bin := t.TempDir()
	// That is the default, which the machine may have changed.
	run(t, source, "env", "GOFLAGS=-buildvcs=auto", "GOBIN="+bin, "CGO_ENABLED=0", "go", "install", "./cmd/meshadmin")
	remove(t, source)

	binary := filepath.Join(bin, "meshadmin")
	wantVersion(t, commit, runtime.GOARCH, binary)
	wantDemo(t, binary, filepath.Dir(testenv.PySpy(t))+":"+filepath.Dir(testenv.Python(t))+":/usr/bin:/bin")
}

func TestMakeDist(t *testing.T) {
	source, commit := clone(t)
	if err := os.Symlink(filepath.Join(testenv.Root(), ".tools"), filepath.Join(source, ".tools")); err != nil {
		t.Fatal(err)
	}
	run(t, source, "env", "GOFLAGS=-buildvcs=false", "make", "dist")
	dist := filepath.Join(t.TempDir(), "dist")
	run(t, source, "mv", "dist", dist)
	remove(t, source)

	if sums := run(t, dist, "sha256sum", "--check", "--strict", "SHA256SUMS"); strings.Count(sums, ": OK") != 2*len(machines) {
		t.Errorf("want an archive and a wheel for each architecture:\n%s", sums)
	}
	for arch, machine := range machines {
		t.Run(arch, func(t *testing.T) {
			folder := t.TempDir()
			run(t, folder, "tar", "--strip-components=1", "-xf", only(t, dist, "meshadmin-*-linux-"+arch+".tar.gz"))
			binary, wheel := filepath.Join(folder, "meshadmin"), only(t, dist, "meshadmin-*_"+machine+".whl")
			wantStatic(t, binary)
			wantLicences(t, folder, binary)
			only(t, folder, "README.md")
			if arch == runtime.GOARCH {
				t.Run("archive", func(t *testing.T) { testArchive(t, binary, commit) })
				t.Run("wheel", func(t *testing.T) { testWheel(t, wheel, binary, commit) })
				return
			}
			t.Run("emulated", func(t *testing.T) { testEmulated(t, binary, commit, arch) })
			t.Run("wheel", func(t *testing.T) { testForeignWheel(t, wheel, binary, machine) })
		})
	}
}

func testArchive(t *testing.T, binary, commit string) {
	wantVersion(t, commit, runtime.GOARCH, binary)
	run(t, "", "cp", testenv.PySpy(t), filepath.Dir(binary))
	wantDemo(t, binary, onlyPrograms(t, "cat", testenv.Python(t)))
}

func testWheel(t *testing.T, wheel, binary, commit string) {
	venv := t.TempDir()
	python, installed := filepath.Join(venv, "bin", "python"), filepath.Join(venv, "bin", "meshadmin")
	run(t, "", testenv.Python(t), "-m", "venv", "--without-pip", venv)
	run(t, "", testenv.Python(t), "-m", "pip", "--python", python, "install", wheel)

	run(t, "", "cmp", binary, installed) // no wrapper
	version := wantVersion(t, commit, runtime.GOARCH, installed)
	const importSDK = "import importlib.metadata as m, meshadmin; meshadmin.Actor; print(m.version('meshadmin'))"
	if got := run(t, venv, python, "-c", importSDK); got != version {
		t.Errorf("the wheel is %s, and its binary %s", got, version)
	}
	only(t, venv, "lib/*/site-packages/meshadmin/py.typed")
	wantLicences(t, only(t, venv, "lib/*/site-packages/meshadmin-*.dist-info/licenses"), installed)

	// The environment is not activated, and we come through a link, as pipx and uv arrange it.
	path := onlyPrograms(t, "cat", installed)
	wantDemo(t, filepath.Join(path, "meshadmin"), path)

	run(t, "", testenv.Python(t), "-m", "pip", "--python", python, "uninstall", "--yes", "meshadmin")
	if _, err := os.Stat(installed); err == nil {
		t.Error("pip uninstall left the binary")
	}
}

// testForeignWheel has pip resolve the wheel, and its py-spy, as it would on that machine.
func testForeignWheel(t *testing.T, wheel, binary, machine string) {
	target := t.TempDir()
	run(t, "", testenv.Python(t), "-m", "pip", "install", "--target", target, "--only-binary=:all:", "--platform", "manylinux2014_"+machine, wheel)
	run(t, "", "cmp", binary, filepath.Join(target, "bin", "meshadmin"))
	only(t, target, "bin/py-spy")
}

func testEmulated(t *testing.T, binary, commit, arch string) {
	qemu, err := exec.LookPath("qemu-" + machines[arch] + "-static")
	if err != nil {
		t.Fatalf("%v: run make qemu", err)
	}
	wantVersion(t, commit, arch, qemu, binary)

	// What runs before the Go runtime is written in assembly for each architecture.
	said, err := exec.Command("prlimit", "--nofile=12", qemu, binary, "run", "--hang-after", "5s", "--", "echo", "a  b").CombinedOutput()
	if err != nil || !strings.Contains(string(said), "watching needs ulimit") || !strings.HasSuffix(string(said), "unwatched\na  b\n") {
		t.Errorf("under a low limit: %q, %v", said, err)
	}

	agent := testbin.Command(t, binary, "agent", "--name", "emulated")
	agent.Cmd.Path = qemu
	response, err := http.Get(agent.Start().URL() + "/healthz")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("/healthz: %s", response.Status)
	}
	if tree, err := agent.Client().Tree(t.Context()); !strings.Contains(tree, "emulated") {
		t.Errorf("the tree lacks its host: %q, %v", tree, err)
	}
}

func TestTheSDKInstallsAlone(t *testing.T) {
	source, _ := clone(t)
	target := t.TempDir()
	run(t, source, testenv.Python(t), "-m", "pip", "install", "--target", target, "./agent/sdk/python")
	only(t, target, "meshadmin/py.typed")

	var build struct{ Version string }
	if err := json.Unmarshal([]byte(run(t, "", testbin.Binary(t), "version", "--json")), &build); err != nil {
		t.Fatal(err)
	}
	only(t, target, "meshadmin_sdk-"+build.Version+".dist-info")
}

// wantVersion returns the release that the command gives.
func wantVersion(t *testing.T, commit, arch string, command ...string) string {
	t.Helper()
	var build struct{ Version, Commit, Platform string }
	out := run(t, "", append(command, "version", "--json")...)
	if err := json.Unmarshal([]byte(out), &build); err != nil || build.Commit != commit || build.Platform != "linux/"+arch {
		t.Errorf("want commit %s on %s, got %s (%v)", commit, arch, out, err)
	}
	if line := run(t, "", append(command, "version")...); !strings.Contains(line, commit) {
		t.Errorf("no commit in %q", line)
	}
	return build.Version
}

func wantDemo(t *testing.T, binary, path string) {
	t.Helper()
	demo := testbin.Command(t, "demo").Env("PYSPY_BIN=", "PATH="+path)
	demo.Cmd.Path, demo.Cmd.Dir = binary, t.TempDir()
	demo.Start().WantExit(0)
	if !strings.Contains(demo.Stdout.String(), "rank3 on node-b is blocked in load_shard") || demo.Stderr.String() != "" {
		t.Error("the demo did not name its culprit, or complained")
	}
}

func wantStatic(t *testing.T, binary string) {
	t.Helper()
	file, err := elf.Open(binary)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP || p.Type == elf.PT_DYNAMIC }) {
		t.Errorf("%s is linked dynamically", binary)
	}
}

// wantLicences goes by the binary's own list of its modules.
func wantLicences(t *testing.T, folder, binary string) {
	t.Helper()
	only(t, folder, "LICENSE")
	info, err := buildinfo.ReadFile(binary)
	if err != nil || len(info.Deps) == 0 {
		t.Fatalf("reading the modules of %s: %v", binary, err)
	}
	licences := run(t, folder, "cat", "THIRD_PARTY_LICENSES")
	for _, module := range info.Deps {
		if !strings.Contains(licences, "\n"+module.Path+"@"+module.Version+": ") {
			t.Errorf("no licence for %s", module.Path)
		}
	}
}

func clone(t *testing.T) (folder, commit string) {
	t.Helper()
	folder = filepath.Join(t.TempDir(), "meshadmin")
	run(t, "", "git", "clone", "file://"+testenv.Root(), folder)
	return folder, run(t, folder, "git", "rev-parse", "HEAD")
}

// onlyPrograms returns a PATH that has these and nothing else. Any Python goes by the name python3.
func onlyPrograms(t *testing.T, programs ...string) string {
	t.Helper()
	folder := t.TempDir()
	for _, program := range programs {
		path, err := exec.LookPath(program)
		if err != nil {
			t.Fatal(err)
		}
		name := filepath.Base(path)
		if strings.HasPrefix(name, "python") {
			name = "python3"
		}
		if err := os.Symlink(path, filepath.Join(folder, name)); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

// only returns the one file that matches a pattern.
func only(t *testing.T, folder, pattern string) string {
	t.Helper()
	matches, err := filepath.Glob(filepath.Join(folder, pattern))
	if err != nil || len(matches) != 1 {
		t.Fatalf("%s in %s matches %q (%v)", pattern, folder, matches, err)
	}
	return matches[0]
}

func remove(t *testing.T, folder string) {
	t.Helper()
	if err := os.RemoveAll(folder); err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, folder string, command ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Stderr = folder, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", command, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}
