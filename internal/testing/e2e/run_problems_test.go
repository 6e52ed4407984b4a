package e2e

import (
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
)

// wantOneLine checks that meshadmin said one line, with all these parts in it.
func wantOneLine(t *testing.T, p *testbin.Process, parts ...string) {
	t.Helper()
	said := p.Stderr.String()
	if strings.Count(said, "\n") != 1 || !strings.HasPrefix(said, "meshadmin: ") {
		t.Fatalf("want one line, got %q", said)
	}
	for _, part := range parts {
		if !strings.Contains(said, part) {
			t.Errorf("no %q in %q", part, said)
		}
	}
}

// wantNotice runs a parrot, which must come to no harm, and checks the one line that run adds.
func wantNotice(t *testing.T, run *testbin.Process, parts ...string) {
	t.Helper()
	input := startWithInput(t, run)
	run.AwaitOutput("meshadmin: ")
	wantParrot(run, input, "unharmed")
	input.Close()
	run.WantExit(0)
	wantOneLine(t, run, parts...)
	run.WantNothingLeft()
}

// occupy listens, and never answers.
func occupy(t *testing.T, address string) {
	t.Helper()
	listener, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
}

func TestRunWithoutPySpy(t *testing.T) {
	t.Parallel()
	wantNotice(t, runPython(t, parrot).Env("PYSPY_BIN=", "PATH="+t.TempDir()), "py-spy", "pip install")
}

func TestRunAndAgentWithAPortInUse(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		flag   string
		offset uint16
	}{"gossip": {"--bind", 0}, "rpc": {"--bind", 1}, "http": {"--http", 0}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			address := netip.MustParseAddrPort(testbin.Address())
			occupy(t, netip.AddrPortFrom(address.Addr(), address.Port()+c.offset).String())
			parts := []string{address.String(), "address already in use", "give another " + c.flag}
			wantNotice(t, runPython(t, parrot, c.flag, address.String()), parts...)

			agent := testbin.Start(t, "agent", c.flag, address.String())
			agent.WantExit(2)
			wantOneLine(t, agent, parts...)
		})
	}
}

func TestRunWithAPeerThatNeverAnswers(t *testing.T) {
	t.Parallel()
	refusing, mute := testbin.Address(), testbin.Address()
	occupy(t, mute)
	for why, peer := range map[string]string{"connection refused": refusing, "no reply": mute} {
		t.Run(why, func(t *testing.T) {
			t.Parallel()
			wantNotice(t, runPython(t, parrot, "--join", peer), peer, why, "check --join")
		})
	}
}

func TestRunOfAShortCommandJudgesItsPeers(t *testing.T) {
	t.Parallel()
	peer := testbin.Start(t, "agent", "--name", "peer").GossipAddr()
	for range 5 {
		own := testbin.Address()
		run := runShell(t, "true", "--bind", own, "--join", peer+","+own, "--name", own[strings.Index(own, ":")+1:]).Start()
		run.WantExit(0)
		wantOutput(t, run, "", "")
	}
	absent := testbin.Address()
	run := runShell(t, "true", "--join", absent).Start()
	run.WantExit(0)
	wantOneLine(t, run, absent, "connection refused")
}

func TestRunWithAnUnwritableDataDir(t *testing.T) {
	t.Parallel()
	folder := filepath.Join(testbin.Script(t, "file", ""), "data") // not even root can make this
	wantNotice(t, runPython(t, parrot, "--data-dir", folder), folder, "give another --data-dir")
}

func TestRunWithAnUnusableTMPDIRTakesAnotherFolder(t *testing.T) {
	t.Parallel()
	colon := filepath.Join(t.TempDir(), "a:b")
	if err := os.Mkdir(colon, 0o700); err != nil {
		t.Fatal(err)
	}
	for _, folder := range []string{filepath.Join(t.TempDir(), "absent"), colon, "."} {
		run := testbin.Command(t, "run", "sh", "-c", `cd /; exec "$0" -c "import sys; print('ImportWatcher' in str(sys.meta_path))"`, testenv.Python(t))
		run.Cmd.Dir = run.TempDir
		run.Env("TMPDIR=" + folder).Start().WantExit(0)
		wantOutput(t, run, "True\n", "")
	}
}

func TestRunWithNoTemporaryFolderAtAll(t *testing.T) {
	t.Parallel()
	run := runPython(t, parrot).Env("TMPDIR=" + filepath.Join(t.TempDir(), "absent"))
	under(t, run, "sh", "-c", `mount -t tmpfs -o ro none /dev/shm && exec "$@"`, "sh")
	wantNotice(t, inNamespaces(t, run, "--mount"), "absent", "point TMPDIR at a writable folder")
}

func TestRunOfACommandThatCannotStart(t *testing.T) {
	t.Parallel()
	plain := filepath.Join(t.TempDir(), "train.py")
	if err := os.WriteFile(plain, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		command, remedy string
		status          int
	}{
		{"no-such-command", "PATH", 127},
		{"./no/such/file", "spelling", 127},
		{testbin.Script(t, "job", "#!/no/such/python\n"), "#! line", 127},
		{plain, "make it executable", 126},
		{t.TempDir(), "directory", 126},
	} {
		run := testbin.Start(t, "run", "--", c.command)
		run.WantExit(c.status)
		wantOneLine(t, run, c.command, c.remedy)
		run.WantNothingLeft()
	}
}

func TestRunOfAScriptWithoutAnInterpreterLine(t *testing.T) {
	t.Parallel()
	run := testbin.Start(t, "run", testbin.Script(t, "job", `echo "$1"`), "word")
	run.WantExit(0)
	wantOutput(t, run, "word\n", "")
}

// An empty network namespace keeps the test to itself even if the guard fails.
func TestRunAndAgentRefuseAddressesOffLoopback(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--bind=192.0.2.1", "--bind=0.0.0.0:7946", "--http=0.0.0.0:1729", "--advertise=192.0.2.1", "--join=192.0.2.1", "--join=[2001:db8::1]:7946"} {
		for _, p := range []*testbin.Process{testbin.Command(t, "run", flag, "echo", "started"), testbin.Command(t, "agent", flag)} {
			inNamespaces(t, p, "--net").Start().WantExit(2)
			name, _, _ := strings.Cut(flag, "=")
			wantOneLine(t, p, name, "not a loopback address", "--insecure")
			if p.Stdout.String() != "" || p.Log() != "" {
				t.Errorf("%s started something", flag)
			}
		}
	}
}
