package main

import (
	"os/exec"
	"testing"

	"github.com/spf13/pflag"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/preflight"
)

func TestThePreflightScriptFindsTheCommandAfterAnyFlag(t *testing.T) {
	run, _, err := newRoot().Find([]string{"run"})
	if err != nil {
		t.Fatal(err)
	}
	run.Flags().VisitAll(func(flag *pflag.Flag) {
		apart := []string{"--" + flag.Name, "--"}
		if flag.NoOptDefVal != "" {
			apart = apart[:1]
		}
		for _, given := range [][]string{apart, {"--" + flag.Name + "=x", "--"}} {
			args := append(append([]string{"-c", preflight.Script, "meshadmin", "run"}, given...), "echo", "--", "a  b")
			if out, err := exec.Command("/bin/sh", args...).Output(); string(out) != "-- a  b\n" {
				t.Errorf("after %q: got %q, %v", given, out, err)
			}
		}
	})
}
