package quote

import (
	"os/exec"
	"strings"
	"testing"
)

func TestNothingSteersATerminal(t *testing.T) {
	const hostile = "a\x1b[2J\u009b\u202e\r\n\t\x7f\U000e0001 é<b>"
	if got, want := Line(hostile), `a\x1b[2J\u009b\u202e\r\n\t\x7f\U000e0001 é<b>`; got != want || Line(got) != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got, want := Lines(hostile), `a\x1b[2J\u009b\u202e\r`+"\n\t"+`\x7f\U000e0001 é<b>`; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAShellGetsTheSameWordsBack(t *testing.T) {
	words := []string{"--from=/a/b.json", "", "#a", "a b", "it's", "$HOME", "~", "*", "a\nb", `\`}
	got, err := exec.Command("sh", "-c", "printf '%s|' "+Shell(words...)).Output()
	if want := strings.Join(words, "|") + "|"; err != nil || string(got) != want {
		t.Errorf("got %q, %v, want %q", got, err, want)
	}
	if got := Shell(words[0]); got != words[0] {
		t.Errorf("a plain word became %s", got)
	}
}
