package clientcmd

import (
	"net"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func TestOnlyPlainWordsReachAShell(t *testing.T) {
	var offered []suggestion
	for _, word := range []string{"", "$(date)", "`date`", "a b", "a\nb", "a;b", "*", "~", "-rf", "=ls", "\x1b[2J", "train.py", "train.py"} {
		offered = append(offered, suggestion{word, "two\nlines"})
	}
	if got, want := matching(offered, "", nil), []string{"train.py\ttwo\\nlines"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCompletionGivesUpOnASilentGateway(t *testing.T) {
	t.Parallel()
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	var out strings.Builder
	root := newRoot()
	root.SetArgs([]string{cobra.ShellCompRequestCmd, "stacks", "--addr", silent.Addr().String(), ""})
	root.SetOut(&out)
	root.SetErr(&strings.Builder{})
	if err := root.Execute(); err != nil || out.String() != ":4\n" {
		t.Errorf("got %q, %v", &out, err)
	}
}
