package mask

import (
	"strings"
	"testing"
)

func TestMessagesKeepTheirLinesAndTheirException(t *testing.T) {
	body, digest := strings.Repeat("Zq+9", 16), strings.Repeat("a1", 32)
	const frame = "[rank1]:   File \"/job/train.py\", line 3, in login\n[rank1]:     f()\n"
	for text, want := range map[string]string{
		frame + "[rank1]: jwt.InvalidToken: Connection reset by peer": "",
		"no such folder: " + strings.Repeat("/Run", 16):               "",
		"sha256: " + digest: "",
		"RuntimeError: [pair.cc:534] Connection closed by peer [10.0.0.7]:4242": "",
		frame + "NoCredentials: bad password=abc\nAccessToken: abc":             frame + "NoCredentials: bad password=***\nAccessToken: ***",
		frame + "HF_TOKEN: abc": frame + "HF_TOKEN: ***",
		"[rank1]: " + body + "\nZq==\n-----END PRIVATE KEY-----\nnext":        "[rank1]: ***\n***\n-----END PRIVATE KEY-----\nnext",
		"expected -----BEGIN PRIVATE KEY-----\nnext":                          "expected -----BEGIN PRIVATE KEY-----***\nnext",
		"using meshadmin-secret-" + digest + " and meshadmin-token-" + digest: "using *** and ***",
	} {
		if want == "" {
			want = text
		}
		if got := Message(text); got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
}
