package mask

import (
	"slices"
	"strings"
	"testing"
)

func TestSecretsAreHidden(t *testing.T) {
	long := strings.Repeat("aB3", 12)
	for text, want := range map[string]string{
		"python train.py --hf-token abc --lr 3":           "python train.py --hf-token *** --lr 3",
		"--api_key=abc --password 'two words'":            "--api_key=*** --password '***'",
		"AWS_SECRET_ACCESS_KEY=a/b+c WANDB_API_KEY=1 x":   "AWS_SECRET_ACCESS_KEY=*** WANDB_API_KEY=*** x",
		`{"password": "a\"b", "user": "kim"}`:             `{"password": "***", "user": "kim"}`,
		`"{\"token\": \"abc\"}\nnext"`:                    `"{\"token\": \"***\"}\nnext"`,
		"Command '['x', '--token', 'abc']' failed":        "Command '['x', '--token', '***']' failed",
		"Authorization: Bearer abc\nHost: x":              "Authorization: ***\nHost: x",
		"postgres://kim:p@ss@db:5432/x?password=y&a=1":    "postgres://kim:***@db:5432/x?password=***&a=1",
		"https://" + long + "@example.com/repo":           "https://***@example.com/repo",
		"GET /o?X-Amz-Signature=abc&part=1":               "GET /o?X-Amz-Signature=***&part=1",
		"using hf_" + long + " and sk-" + long:            "using *** and ***",
		"id AKIA" + strings.Repeat("A", 16) + ".":         "id ***.",
		"-----BEGIN RSA PRIVATE KEY-----\nabc\ncut short": "-----BEGIN RSA PRIVATE KEY-----***",
	} {
		if got := Text(text); got != want || Text(got) != got {
			t.Errorf("%s\n  got %s\nagain %s\n want %s", text, got, Text(got), want)
		}
	}
}

func TestOrdinaryTextIsLeftAlone(t *testing.T) {
	for _, text := range []string{
		"--tokenizer gpt2 --max_tokens=512 --eos-token </s> pad_token=0 --secret-file /etc/s",
		"--use-auth-token --lr 3", "KeyError: 'token'", "if token == end:", "ms_per_token: 3.1",
		"proc:rank3.abc@tcp://10.0.0.7:7947", "ssh://git@example.com/x", "disk-pressure-on-the-node-b-volume",
		`File "/job/token.py", line 3, in hf_hub_download_with_retries`, "forward pass: 3 ms",
	} {
		if got := Text(text); got != text {
			t.Errorf("%s\nbecame %s", text, got)
		}
	}
}

func TestArgsKeepTheirBounds(t *testing.T) {
	args := []string{"x", "--password", "two words", "--token=a b", "next", "-c", "login(token='abc')", "--auth-token", "--lr"}
	want := []string{"x", "--password", "***", "--token=***", "next", "-c", "login(token='***')", "--auth-token", "--lr"}
	if got := Args(args); !slices.Equal(got, want) || args[2] != "two words" {
		t.Errorf("got %q", got)
	}
}
