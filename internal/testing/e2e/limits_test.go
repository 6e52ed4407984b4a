package e2e

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
)

func TestAFileWithoutEndOrSenseIsRefused(t *testing.T) {
	t.Parallel()
	file := func(text string) string { return testbin.Script(t, "file", text) }
	const endless = "/dev/zero"
	dense := file("x: [" + strings.Repeat("a,", 400_000) + "]")
	for _, test := range []struct {
		want string
		args []string
	}{
		{"not a snapshot", []string{"diagnose", "--from", endless}},
		{"not a snapshot", []string{"diagnose", "--from", file(strings.Repeat(`{"text": "a row"}`+"\n", 10_000))}},
		{"one for each 24 bytes", []string{"diagnose", "--from", file(`{"meshadmin_snapshot": 2, "evidence": {"hosts": [` + strings.Repeat("{},", 100_000) + "{}]}}")}},
		{"limit of 1 MiB", []string{"agent", "--config", endless}},
		{"limit of 1 MiB", []string{"agent", "--places", endless}},
		{"limit of 65536 keys", []string{"agent", "--config", dense}},
		{"limit of 65536 keys", []string{"agent", "--places", dense}},
		{"not a regular file", []string{"agent", "--secret-file", endless}},
		{"limit of 4 MiB", []string{"agent", "--tls-cert", endless, "--tls-key", endless}},
		{"limit of 4 MiB", []string{"tree", "--tls-cert", endless}},
		{"limit of 4 MiB", []string{"tree", "--tls-ca", endless}},
		{"limit of 32 MiB", []string{"model", "validate", endless}},
		{"limit of 2097152 keys", []string{"model", "validate", file("x: [" + strings.Repeat("a,", 1<<21) + "]")}},
	} {
		// Should a limit be lost, this one keeps the machine alive.
		p := testbin.Command(t, test.args...)
		p.Cmd.Path, p.Cmd.Args = testalerts.Must(exec.LookPath("prlimit"))(t), append([]string{"prlimit", "--data=2000000000"}, p.Cmd.Args...)
		if p.Start().WantExit(2); !strings.Contains(p.Stderr.String(), test.want) {
			t.Errorf("%v says %.300s, want %s", test.args, &p.Stderr, test.want)
		}
	}
}
