package hook

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/agent/internal/kernel"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/introspect"
)

func install(t testing.TB) Folder {
	t.Helper()
	folder := Folder(t.TempDir())
	if err := folder.Install([]string{"RANK", "WORLD_SIZE"}); err != nil {
		t.Fatal(err)
	}
	return folder
}

// project writes files, given as name and text in turn, to a new folder.
func project(t testing.TB, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for pair := range slices.Chunk(files, 2) {
		if err := os.WriteFile(filepath.Join(dir, pair[0]), []byte(pair[1]), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

type outcome struct {
	stdout, stderr string
	status         int
}

func python(t testing.TB, dir string, env []string, args ...string) outcome {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(testenv.Python(t), args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, env, &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return outcome{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// compare runs a project's job.py with the hook and without, and wants the same of both. It returns
// that, and the notes of each process, oldest first.
func compare(t *testing.T, dir string, env []string, args ...string) (outcome, []Notes) {
	t.Helper()
	folder := install(t)
	args = append([]string{"-Walways", "job.py"}, args...) // with every warning on
	env = append([]string{"LANG=C.UTF-8"}, env...)
	bare, hooked := python(t, dir, env, args...), python(t, dir, folder.Environ(env), args...)
	if bare != hooked {
		t.Errorf("the hook changed\n%+v\nto\n%+v", bare, hooked)
	}
	writers, _ := folder.Poll()
	var notes []Notes
	for _, process := range slices.SortedFunc(maps.Keys(writers), kernel.Process.Compare) {
		notes = append(notes, folder.Read(process))
	}
	if len(notes) == 0 {
		t.Fatalf("no notes: %+v", hooked)
	}
	return hooked, notes
}

func notesOf(t *testing.T, source string) []Notes {
	t.Helper()
	_, notes := compare(t, project(t, "job.py", source), nil)
	return notes
}

func describe(e *introspect.Exception) string {
	if e == nil {
		return "none"
	}
	return fmt.Sprintf("%s(%s) in %s:%d", e.Type, e.Message, e.Frames[0].Function, e.Frames[0].Line)
}

func TestTheInterpreterLooksTheSame(t *testing.T) {
	t.Parallel()
	dir := project(t, "job.py", `
import importlib.util, inspect, os, pickle, pkgutil, sys, threading
print(sys.path, sys.dont_write_bytecode, threading.active_count(), sorted(os.listdir("/proc/self/fd")))
print(sys.excepthook is sys.__excepthook__, sys.exit.__name__, sys.exit.__doc__, importlib.util.find_spec("absent"))
print([pickle.loads(pickle.dumps(f)) is f for f in (sys.exit, os.putenv)], len(list(pkgutil.iter_modules())))
class Holder:
    leave = sys.exit
Holder().leave(7)
`)
	for _, env := range [][]string{nil, {"PYTHONPATH=", "PYTHONDONTWRITEBYTECODE=1"}, {"PYTHONPATH=/a::relative"}} {
		if got, _ := compare(t, dir, env); got.status != 7 {
			t.Errorf("got %+v", got)
		}
	}
}

// Compiling even the short sitecustomize would double what the hook costs each interpreter.
func TestTheHookKeepsItsBytecodeThoughTheUserKeepsNone(t *testing.T) {
	t.Parallel()
	folder := install(t)
	cmd := exec.Command(testenv.Python(t), "-c", "pass")
	cmd.Env = folder.Environ([]string{"PYTHONDONTWRITEBYTECODE=1"})
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for _, pattern := range []string{"__pycache__/sitecustomize.*.pyc", "bytecode-*"} {
		if kept, _ := filepath.Glob(filepath.Join(string(folder), pattern)); len(kept) != 1 {
			t.Errorf("got %q for %s", kept, pattern)
		}
	}
}

func TestTheUsersOwnCustomizationsStillRun(t *testing.T) {
	t.Parallel()
	for name, source := range map[string]string{
		"working":       "print('site')",
		"failing":       "print('site'); 1 / 0",
		"missing parts": "print('site'); import absent",
	} {
		t.Run(name, func(t *testing.T) {
			dir := project(t, "sitecustomize.py", source, "usercustomize.py", "print('user')",
				"job.py", "import sys; print(getattr(sys.modules.get('sitecustomize'), '__file__', None))")
			if got, _ := compare(t, dir, []string{"PYTHONPATH=" + dir}); !strings.HasPrefix(got.stdout, "site\n") {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestUncaughtExceptions(t *testing.T) {
	t.Parallel()
	const raises = "\ndef load(): raise KeyError('shard')\nload()\n"
	for name, start := range map[string]string{
		"plain":                  "pass",
		"replaced excepthook":    "import sys; sys.excepthook = lambda *_: print('mine')",
		"restored excepthook":    "import sys; sys.excepthook = sys.__excepthook__",
		"chained excepthook":     "import sys; sys.excepthook = lambda *args: sys.__excepthook__(*args)",
		"no exit handlers":       "import atexit, os; atexit.register(os._exit, 1)",
		"after many caught ones": "import contextlib, sys; exec('for _ in range(5000):\\n with contextlib.suppress(SystemExit): sys.exit(1)')",
	} {
		t.Run(name, func(t *testing.T) {
			notes := notesOf(t, start+raises)[0]
			if got := describe(notes.Raised); got != "KeyError('shard') in load:2" || notes.RaisedAt.IsZero() {
				t.Errorf("got %s at %v", got, notes.RaisedAt)
			}
		})
	}
}

func TestAnExceptionThatIsOnlyShownEndsNothing(t *testing.T) {
	t.Parallel()
	const show = "import sys\ntry: 1 / 0\nexcept ZeroDivisionError:\n  "
	for name, source := range map[string]string{
		"logged":            show + "sys.excepthook(*sys.exc_info())",
		"kept as by pytest": "import sys\ndef test():\n  try: 1 / 0\n  except ZeroDivisionError as e: sys.last_value = e; sys.excepthook(*sys.exc_info())\ntest()",
		"in a console":      "import code, sys\nsys.excepthook = lambda *a: sys.__excepthook__(*a)\ncode.InteractiveInterpreter().runsource('1 / 0')",
	} {
		if notes := notesOf(t, source)[0]; notes.Raised != nil || notes.Shown == nil || notes.Shown.Type != "ZeroDivisionError" {
			t.Errorf("%s: got %s as raised, and %s as shown", name, describe(notes.Raised), describe(notes.Shown))
		}
	}
}

func TestNotesStaySmallAndKeepTheLatestOfEachKind(t *testing.T) {
	t.Parallel()
	folder, dir := install(t), project(t, "job.py", `
import os, sys
os.environ["WORLD_SIZE"] = "4"
for n in range(3000):
    os.environ["RANK"] = str(n)
    try:
        try: raise ValueError(n)
        except ValueError: sys.excepthook(*sys.exc_info())
        sys.exit(n % 200)
    except SystemExit: pass
raise KeyError("last")
`)
	python(t, dir, folder.Environ(nil), "job.py")
	writers, _ := folder.Poll()
	if len(writers) != 1 {
		t.Fatalf("got %v", writers)
	}
	for process, revision := range writers {
		notes := folder.Read(process)
		if revision.size > 20_000 || notes.Began == nil || describe(notes.Raised) != "KeyError('last') in <module>:11" ||
			notes.Shown.Message != "2999" || notes.Exit.Code != 199 || !reflect.DeepEqual(notes.Set, map[string]string{"RANK": "2999", "WORLD_SIZE": "4"}) {
			t.Errorf("got %d bytes: %+v", revision.size, notes)
		}
	}
}

func TestNotesThatWereCleanedAwayComeBackWhole(t *testing.T) {
	t.Parallel()
	folder := install(t)
	dir := project(t, "job.py", "import glob, os, sys\nos.environ['RANK'] = '1'\nos.remove(*glob.glob(sys.argv[1] + '/*'))\nraise OSError")
	python(t, dir, folder.Environ(nil), "job.py", folder.Notes())
	writers, _ := folder.Poll()
	for process := range writers {
		if notes := folder.Read(process); notes.Began != nil && notes.Raised != nil && notes.Set["RANK"] == "1" {
			return
		}
	}
	t.Errorf("no whole notes among %v", writers)
}

func TestInstallRefusesAFolderThatWasSwapped(t *testing.T) {
	link := filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(t.TempDir(), link); err != nil {
		t.Fatal(err)
	}
	if err := Folder(link).Install(nil); err == nil || Folder(link).Installed() {
		t.Errorf("got %v", err)
	}
}

func TestAwkwardExceptions(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{
		"def f(): f()\nf()": "RecursionError",
		"class Mute(Exception):\n  def __str__(self): return 1 / 0\nraise Mute":          "Mute()",
		"a, b = ValueError('a'), OSError('b')\na.__cause__, b.__cause__ = b, a\nraise a": "ValueError(a)",
		"raise ValueError('x' * 3_000_000)":                                              "ValueError(xxx",
	} {
		if got := describe(notesOf(t, source)[0].Raised); !strings.HasPrefix(got, want) || len(got) > 5000 {
			t.Errorf("got %.100s, want %s", got, want)
		}
	}
}

func TestALongMessageKeepsBothEnds(t *testing.T) {
	t.Parallel()
	const frame = `  File "lib.py", line 1, in f`
	got := notesOf(t, `raise OSError('Caught in a worker\n' + '`+frame+`\n' * 900 + 'KeyError: shard\n')`)[0].Raised.Message
	head, tail, _ := strings.Cut(got, "\n[...]\n")
	if !strings.HasPrefix(head, "Caught in a worker\n") || !strings.HasPrefix(tail, frame) || !strings.HasSuffix(tail, "KeyError: shard\n") {
		t.Errorf("got %s", got)
	}
}

func TestTextThatIsNotUTF8(t *testing.T) {
	t.Parallel()
	dir := project(t, "job.py", "import sys; raise ValueError(sys.argv[1] + '\\0\\n\"😀')")
	_, notes := compare(t, dir, []string{"RANK=\xfe", "SECRET=x"}, "caf\xe9")
	if got := notes[0].Raised.Message; got != "caf\uFFFD\x00\n\"😀" {
		t.Errorf("got the message %q", got)
	}
	if began := notes[0].Began; began.Command[len(began.Command)-1] != "caf\uFFFD" || !reflect.DeepEqual(began.Environment, map[string]string{"RANK": "\uFFFD"}) {
		t.Errorf("got %+v", began)
	}
}

func TestSysExit(t *testing.T) {
	t.Parallel()
	for call, want := range map[string]string{
		"sys.exit()":        "0  line 5 KeyError('k') in <module>:3",
		"sys.exit(259)":     "3  line 5 KeyError('k') in <module>:3",
		"sys.exit('no go')": "1 no go line 5 KeyError('k') in <module>:3",
	} {
		notes := notesOf(t, "import sys\ntry:\n  {}['k']\nexcept KeyError:\n  "+call)[0]
		exit := notes.Exit
		if got := fmt.Sprintf("%d %s line %d %s", exit.Code, exit.Message, exit.Frames[0].Line, describe(exit.Handling)); got != want {
			t.Errorf("%s: got %q", call, got)
		}
		if notes.Raised != nil || notes.LeavingAt.Before(notes.ExitAt) {
			t.Errorf("%s: got %+v", call, notes)
		}
	}
}

func TestMocksWorkAndNeverSeeUs(t *testing.T) {
	t.Parallel()
	got, _ := compare(t, project(t, "job.py", `
import os, sys
from unittest.mock import patch
for options in {}, {"autospec": True}:
    with patch("sys.exit", **options) as fake:
        sys.exit(3)
    fake.assert_called_once_with(3)
with patch("builtins.open") as a, patch("os.open") as b, patch("os.getpid") as c, patch("time.time_ns") as d:
    os.environ["RANK"] = "1"
    try:
        sys.exit(4)
    except SystemExit as leaving:
        print(leaving.code, [fake.called for fake in (a, b, c, d)])
`), nil)
	if got.stdout != "4 [False, False, False, False]\n" {
		t.Errorf("got %+v", got)
	}
}

func TestARankThatTheProgramSets(t *testing.T) {
	t.Parallel()
	notes := notesOf(t, "import os\nos.environ.update(RANK='2', OTHER='x')\nos.environb[b'WORLD_SIZE'] = b'4'")[0]
	if want := map[string]string{"RANK": "2", "WORLD_SIZE": "4"}; !reflect.DeepEqual(notes.Set, want) {
		t.Errorf("got %v", notes.Set)
	}
}

func TestAForkHasNotesOfItsOwn(t *testing.T) {
	t.Parallel()
	notes := notesOf(t, "import os\nif os.fork() == 0: raise OSError('child')\nos.wait()")
	if len(notes) != 2 || notes[0].Raised != nil || describe(notes[1].Raised) != "OSError(child) in <module>:2" || notes[1].Began.Parent == notes[0].Began.Parent {
		t.Errorf("got %+v", notes)
	}
}

func TestTheExceptionOfAMultiprocessingProcess(t *testing.T) {
	t.Parallel()
	for _, method := range []string{"fork", "spawn", "forkserver"} {
		t.Run(method, func(t *testing.T) {
			t.Parallel()
			var raised []string
			for _, notes := range notesOf(t, `
import multiprocessing, traceback
def work(fail):
    print([frame.name for frame in traceback.extract_stack()], flush=True)
    try:
        1 / 0
    except ZeroDivisionError:
        multiprocessing.current_process().name += "-renamed"
    if fail: raise KeyError("shard")
if __name__ == "__main__":
    for fail in False, True:
        child = multiprocessing.get_context("`+method+`").Process(target=work, args=[fail])
        child.start()
        child.join()
`) {
				if notes.Raised != nil {
					raised = append(raised, describe(notes.Raised))
				}
			}
			if !slices.Equal(raised, []string{"KeyError('shard') in work:9"}) {
				t.Errorf("got %q", raised)
			}
		})
	}
}

// Few test machines run Yama. So this gives the hook a scope to read, and has it set the signal for
// a parent's death instead: that is a prctl too, which a fork clears too, and it can be read back.
func TestTheGrantIsMadeAndRenewedAfterAFork(t *testing.T) {
	t.Parallel()
	folder := install(t)
	if err := folder.Grant(28); err != nil {
		t.Fatal(err)
	}
	for scope, want := range map[string]string{"1\n": "28\n28\n", "0\n": "0\n0\n"} {
		dir := project(t, "scope", scope, "job.py", `
import ctypes, os, sys
sys.path.append(sys.argv[1])
import _meshadmin_hook as hook
hook.YAMA, hook.PR_SET_PTRACER = "scope", 1
hook.grant_ptrace(sys.argv[1])
child, granted = os.fork(), ctypes.c_int()
ctypes.CDLL(None).prctl(2, ctypes.byref(granted))
if child:
    os.wait()
print(granted.value)
`)
		if got := python(t, dir, folder.Environ(nil), "job.py", string(folder)); got.stdout != want {
			t.Errorf("scope %q: got %+v", scope, got)
		}
	}
}

func TestAFolderThatIsBrokenOrGoneHarmsNothing(t *testing.T) {
	t.Parallel()
	folder := install(t)
	dir := project(t, "job.py", "import os, shutil, sys\nshutil.rmtree(sys.argv[1], True)\nos.environ['RANK'] = '1'\nsys.exit(5)")
	for _, state := range []string{"going", "gone"} {
		if got := python(t, dir, folder.Environ(nil), "job.py", folder.Notes()); got != (outcome{status: 5}) {
			t.Errorf("%s: got %+v", state, got)
		}
	}
}

func TestReadPassesOverTornLines(t *testing.T) {
	folder, process := install(t), kernel.Process{PID: 7, Start: 9}
	lines := "{\"set\":{\"RANK\":\"1\"}}\n\xff\x00\n{\"set\":{\"WORLD_SIZE\":\"2\"}}\n{\"set\":{\"RA"
	if err := os.WriteFile(folder.notesOf(process), []byte(lines), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := folder.Read(process).Set; !reflect.DeepEqual(got, map[string]string{"RANK": "1", "WORLD_SIZE": "2"}) {
		t.Errorf("got %v", got)
	}
}

// BenchmarkStart starts interpreters with the hook and without in turn, so that both see one load.
func BenchmarkStart(b *testing.B) {
	start := func(env []string) (cpu time.Duration) {
		cmd := exec.Command(testenv.Python(b), "-c", "pass")
		cmd.Env = env
		if err := cmd.Run(); err != nil {
			b.Fatal(err)
		}
		return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
	}
	for name, env := range map[string][]string{"plain": {"LANG=C"}, "no-bytecode": {"PYTHONDONTWRITEBYTECODE=1"}} {
		b.Run(name, func(b *testing.B) {
			hooked := install(b).Environ(env)
			var bare, added []time.Duration
			for b.Loop() {
				without := start(env)
				bare, added = append(bare, without), append(added, start(hooked)-without)
			}
			for unit, times := range map[string][]time.Duration{"median-cpu-ms-bare": bare, "median-cpu-ms-added": added} {
				slices.Sort(times)
				b.ReportMetric(times[len(times)/2].Seconds()*1000, unit)
			}
		})
	}
}
