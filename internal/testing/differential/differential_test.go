package differential

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

func TestPrograms(t *testing.T) {
	t.Parallel()
	Programs(t, testenv.Python(t))
}

func after(script string) []string { return []string{"bash", "-c", script + `; exec "$@"`, "-"} }

func TestLimits(t *testing.T) {
	t.Parallel()
	const report = `
import os, resource, sys
print(sorted(map(int, os.listdir("/proc/self/fd"))), sys.argv[1:])
print([resource.getrlimit(getattr(resource, name)) for name in dir(resource) if name.startswith("RLIMIT_")])
sys.exit(int(sys.argv[1]))`
	for script, watched := range map[string]bool{
		"ulimit -v 500000":                    false,
		"ulimit -v 1300000":                   false,
		"ulimit -v 2048000":                   true,
		"ulimit -d 50000":                     false,
		"ulimit -d 204800":                    true,
		"ulimit -u 24":                        false,
		"ulimit -n 10":                        false,
		"ulimit -n 32":                        false,
		"ulimit -Sn 32":                       true,
		"ulimit -f 0":                         true,
		"ulimit -s 256":                       true,
		"ulimit -n 256; exec 255</dev/null":   true,
		"exec 300</dev/null; ulimit -n 256":   true,
		"exec 3<&0 4<&0 7<&0 9<&0; exec 3<&-": true,
		`for fd in {5..60}; do eval "exec $fd<&0"; done`:               true,
		`ulimit -n 99; for fd in {3..90}; do eval "exec $fd<&0"; done`: false,
	} {
		t.Run(script, func(t *testing.T) {
			t.Parallel()
			command := Command{Wrapper: after(script), Args: []string{testenv.Python(t), "-c", report, "0", "--", "a b", ""}}
			if outcome, said := command.Compare(t); outcome.Status != "exit status 0" || strings.Contains(said, "the job runs unwatched") == watched {
				t.Errorf("got %+v, and meshadmin said %q", outcome, said)
			}
		})
	}
}

// ulimit -u counts all of a user's threads, and does not bind root. So these take a user of their own.
func TestTheLimitOnThreads(t *testing.T) {
	t.Parallel()
	const python = "/usr/bin/python3" // one that any user may run
	if _, err := exec.LookPath(python); err != nil || os.Getuid() != 0 {
		t.Skip("it takes root, and " + python)
	}
	const fills = `
import sys, threading, time
over = threading.Event()
try:
    while True:
        threading.Thread(target=over.wait).start()
except RuntimeError:
    pass
for n in range(200):
    print(n, "x" * 999, flush=True)
    time.sleep(0.005)
over.set()`
	for i, c := range []struct {
		script, job string
		watched     bool
	}{
		{"ulimit -u 24", "print(1)", false},
		{"ulimit -u 140; for n in {1..120}; do sleep 99 >&- 2>&- & done", "print(1)", false},
		{"ulimit -u 200", fills, true},
	} {
		t.Run(c.script, func(t *testing.T) {
			t.Parallel()
			user := strconv.Itoa(1_000_000 + 10*os.Getpid() + 2*i)
			// It may still pass through root's folders, where the checkout can be.
			asUser := fmt.Sprintf("setpriv --reuid %s --regid %[1]s --clear-groups --inh-caps +dac_override --ambient-caps +dac_override", user)
			command := Command{Wrapper: slices.Concat(strings.Fields(asUser), after(c.script)), Args: []string{python, "-c", c.job}}
			outcome, said := command.Watched(t, t.TempDir())
			if outcome.Status != "exit status 0" || outcome.Stdout == "" || outcome.Stderr != "" || strings.Contains(said, "the job runs unwatched") == c.watched {
				t.Errorf("got %.2000v, and meshadmin said %q", outcome, said)
			}
		})
	}
}

func TestAReaderThatIsSlowAndNonBlocking(t *testing.T) {
	t.Parallel()
	// The caller holds the pipe too, and makes it non-blocking once the job has begun. A bare job that met
	// EAGAIN would try again, so this one does.
	const caller = `
import hashlib, os, subprocess, sys, time
read, write = os.pipe()
job = subprocess.Popen(sys.argv[1:], stdin=subprocess.PIPE, stdout=write)
got = os.read(read, 1)
os.set_blocking(write, False)
os.close(write)
job.stdin.close()
while True:
    time.sleep(0.002)
    data = os.read(read, 8192)
    if not data:
        break
    got += data
print(len(got), hashlib.sha1(got).hexdigest(), job.wait())`
	const job = `
import os, select, signal, sys
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
os.write(1, b"!")
sys.stdin.read()
if sys.argv[1] == "daemon" and os.fork():
    sys.exit()
data = bytes(range(256)) * 4096
while data:
    try:
        data = data[os.write(1, data):]
    except BlockingIOError:
        select.select([], [1], [])`
	for _, writer := range []string{"job", "daemon"} {
		t.Run(writer, func(t *testing.T) {
			t.Parallel()
			command := Command{Wrapper: []string{testenv.Python(t), "-c", caller}, Args: []string{testenv.Python(t), "-c", job, writer}}
			if outcome, _ := command.Compare(t); !strings.HasPrefix(outcome.Stdout, "1048577 ") || !strings.HasSuffix(outcome.Stdout, " 0\n") {
				t.Errorf("got %+v", outcome)
			}
		})
	}
}

func TestJobsThatShareAPipeKeepTheirLinesWhole(t *testing.T) {
	t.Parallel()
	command := Command{
		Wrapper: []string{"bash", "-c", `{ "$@" a & "$@" b; wait; } | while read -r line; do echo "$line"; done | sort | uniq -c`, "-"},
		Args:    []string{testenv.Python(t), "-c", "import os, sys\nfor _ in range(2000): os.write(1, sys.argv[1].encode() * 99 + b'\\n')"},
	}
	if outcome, _ := command.Compare(t); strings.Count(outcome.Stdout, "2000") != 2 {
		t.Errorf("got %+v", outcome)
	}
}
