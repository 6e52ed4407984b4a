package democmd

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/meshadmin/meshadmin/internal/settings"
	"github.com/meshadmin/meshadmin/pyspy"
)

//go:embed job/*.py
var sources embed.FS

// job is the demo's two runs, started just as a user would.
type job struct {
	gateway string
	ended   chan struct{} // closed when either run ends

	folder   string
	inputs   []io.Closer
	runs     sync.WaitGroup
	stopping atomic.Bool
}

// findPySpy looks for py-spy as an agent with this environment will.
func findPySpy(env []string) error {
	configured, err := settings.PySpyBin.Load(new(pflag.FlagSet), env)
	if err != nil {
		return err
	}
	if _, missing := pyspy.Locate(configured); missing != nil {
		return missing
	}
	return nil
}

func startJob() (_ *job, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	python, err := findPython(self)
	if err != nil {
		return nil, err
	}
	// The user's settings and rank variables are for their own jobs.
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return slices.ContainsFunc([]string{"MESH_ADMIN_", "RANK=", "TORCHELASTIC_"}, func(prefix string) bool { return strings.HasPrefix(entry, prefix) })
	})
	if err := findPySpy(env); err != nil {
		return nil, err
	}
	ports, err := freePorts(3)
	if err != nil {
		return nil, err
	}
	seed := "127.0.0.1:" + strconv.Itoa(ports[0])
	j := &job{gateway: "127.0.0.1:" + strconv.Itoa(ports[1]), ended: make(chan struct{})}
	if j.folder, err = os.MkdirTemp("", "meshadmin-demo-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			j.stop()
		}
	}()
	if err := os.CopyFS(j.folder, sources); err != nil {
		return nil, err
	}

	env = append(env, "WORLD_SIZE=4", "MASTER_PORT="+strconv.Itoa(ports[2]))
	noteEnd := sync.OnceFunc(func() { close(j.ended) })
	for _, host := range []struct{ name, bind, http, ranks string }{
		{"node-a", seed, j.gateway, "0 1"},
		{"node-b", "127.0.0.1:0", "off", "2 3"},
	} {
		run := exec.Command(self, append([]string{
			"run", "--name", host.name, "--bind", host.bind, "--http", host.http, "--join", seed,
			"--hang-after", hangAfter.String(), "--data-dir", filepath.Join(j.folder, host.name),
			"--", python, filepath.Join(j.folder, "job", "launch.py"),
		}, strings.Fields(host.ranks)...)...)
		run.Env, run.Stderr = env, &untilStopped{job: j}
		run.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for us, and we end the job in good order
		input, err := run.StdinPipe()
		if err != nil {
			return nil, err
		}
		if err := run.Start(); err != nil {
			return nil, err
		}
		j.inputs = append(j.inputs, input)
		j.runs.Go(func() {
			_ = run.Wait()
			noteEnd()
		})
	}
	return j, nil
}

// findPython falls back on the interpreter of a virtual environment that holds us but is not activated.
func findPython(self string) (string, error) {
	if python, err := exec.LookPath("python3"); err == nil {
		return python, nil
	}
	bin := filepath.Dir(self)
	if _, err := os.Stat(filepath.Join(bin, "..", "pyvenv.cfg")); err == nil {
		return exec.LookPath(filepath.Join(bin, "python3"))
	}
	return "", errors.New("the demo needs python3 on PATH")
}

// stop ends the job, by closing the input that its launchers wait on.
func (j *job) stop() {
	j.stopping.Store(true)
	for _, input := range j.inputs {
		_ = input.Close()
	}
	j.runs.Wait()
	_ = os.RemoveAll(j.folder)
}

// untilStopped passes on the job's complaints, but not those about its peers going away at the end.
type untilStopped struct{ job *job }

// ownVerdict is what each run says of the hang. The demo shows that once, and keeps no evidence.
var ownVerdict = regexp.MustCompile(`(?m)^meshadmin: (job \S+ hangs|for the evidence): .*\n`)

func (w *untilStopped) Write(data []byte) (int, error) {
	if !w.job.stopping.Load() {
		_, _ = os.Stderr.Write(ownVerdict.ReplaceAll(data, nil))
	}
	return len(data), nil
}

// freePorts returns ports that are free, as is the one after each. They lie below the range that
// the kernel hands to outgoing connections, so that they stay free until they are used.
func freePorts(n int) (ports []int, err error) {
	const lowest, span = 20000, 12000
	first := rand.IntN(span)
	for offset := 0; offset < span && len(ports) < n; offset += 2 {
		if port := lowest + (first+offset)%span; isFree(port) && isFree(port+1) {
			ports = append(ports, port)
		}
	}
	if len(ports) < n {
		return nil, fmt.Errorf("no free port on 127.0.0.1 between %d and %d", lowest, lowest+span)
	}
	return ports, nil
}

func isFree(port int) bool {
	listener, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port))
	return err == nil && listener.Close() == nil
}
