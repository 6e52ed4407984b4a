package mask

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestSecretsAreHidden(t *testing.T) {
	long := strings.Repeat("aB3", 12)
	for text, want := range map[string]string{
		"python train.py --hf-token abc --lr 3":             "python train.py --hf-token *** --lr 3",
		"--api_key=abc --password 'two words'":              "--api_key=*** --password '***'",
		"AWS_SECRET_ACCESS_KEY=a/b+c WANDB_API_KEY=1 x":     "AWS_SECRET_ACCESS_KEY=*** WANDB_API_KEY=*** x",
		`{"password": "a\"b", "user": "kim"}`:               `{"password": "***", "user": "kim"}`,
		`"{\"token\": \"abc\"}\nnext"`:                      `"{\"token\": \"***\"}\nnext"`,
		"Command '['x', '--token', 'abc']' failed":          "Command '['x', '--token', '***']' failed",
		"Authorization: Bearer abc\nHost: x":                "Authorization: ***\nHost: x",
		"postgres://kim:p@ss@db:5432/x?password=y&a=1":      "postgres://kim:***@db:5432/x?password=***&a=1",
		"https://" + long + "@example.com/repo":             "https://***@example.com/repo",
		"GET /o?X-Amz-Signature=abc&part=1":                 "GET /o?X-Amz-Signature=***&part=1",
		"using hf_" + long + " and sk-" + long:              "using *** and ***",
		"id AKIA" + strings.Repeat("A", 16) + ".":           "id ***.",
		"-----BEGIN RSA PRIVATE KEY-----\nabc\ncut short":   "-----BEGIN RSA PRIVATE KEY-----***",
		`{'api_key': b'abc', 'n': 1}`:                       `{'api_key': b'***', 'n': 1}`,
		`Config(password=SecretStr('a b'))`:                 `Config(password=SecretStr('***'))`,
		`{'password': ['abc', 'def'], 'a': ['b']}`:          `{'password': ['***', '***'], 'a': ['b']}`,
		`[('password', 'abc'), ('user', 'kim')]`:            `[('password', '***'), ('user', 'kim')]`,
		`[(b'authorization', b'Token abc')]`:                `[(b'authorization', b'***')]`,
		`os.environ["HF_TOKEN"] = "abc"`:                    `os.environ["HF_TOKEN"] = "***"`,
		`password="cut sho`:                                 `password="***`,
		"Authorization: Token abc":                          "Authorization: ***",
		"authorization=Token abc next":                      "authorization=*** next",
		`Authorization: Digest user="kim", response="abc"`:  "Authorization: ***",
		"Cookie: a=abc; b=def\nHost: x":                     "Cookie: ***\nHost: x",
		`curl -H 'Cookie: a=abc; b=def' url`:                `curl -H 'Cookie: ***' url`,
		`b'Cookie: a=1; b=2\r\nHost: x'`:                    `b'Cookie: ***\r\nHost: x'`,
		"HTTP_COOKIE=a=abc; b=def next":                     "HTTP_COOKIE=*** next",
		"SECRET_KEY_BASE=abc API_KEY_2=def passwordHash: x": "SECRET_KEY_BASE=*** API_KEY_2=*** passwordHash: ***",
		"password=a&bc token=a'b\\c next":                   "password=*** token=*** next",
		"/x?password=a&bc&user=kim":                         "/x?password=***&user=kim",
		"redis://:a/b+c@db/0 and s3://id:a?b#c@bucket":      "redis://:***@db/0 and s3://id:***@bucket",
		"smtp://kim@example.com:abc@mail:25":                "smtp://kim@example.com:***@mail:25",
		"/data/token=abc/train.py":                          "/data/token=***/train.py",
		"/runs/ckpt_hf_" + long + "/x and run-hf_" + long:   "/runs/ckpt_***/x and run-***",
	} {
		if got := Text(text); got != want || Text(got) != got {
			t.Errorf("%s\n  got %s\nagain %s\n want %s", text, got, Text(got), want)
		}
	}
}

func TestEveryServicesTokenIsFound(t *testing.T) {
	for _, prefix := range slices.Concat(distinctPrefixes, commonPrefixes) {
		if got := Text("saw " + prefix + strings.Repeat("aB3", 12) + " here"); got != "saw *** here" {
			t.Errorf("%s gives %s", prefix, got)
		}
	}
}

func TestOrdinaryTextIsLeftAlone(t *testing.T) {
	for _, text := range []string{
		"--tokenizer gpt2 --max_tokens=512 --eos-token </s> pad_token=0 --secret-file /etc/s",
		"--use-auth-token --lr 3", "KeyError: 'token'", "if token == end:", "ms_per_token: 3.1",
		"proc:rank3.abc@tcp://10.0.0.7:7947", "ssh://git@example.com/x", "disk-pressure-on-the-node-b-volume",
		`File "/job/token.py", line 3, in hf_hub_download_with_retries`, "forward pass: 3 ms",
		"forward_pass: 3 ms", "token_type=word secret_name=db PASSWORD_FILE=/run/p", "in load (secret_store.py:41)",
		"columns ['token', 'label', 'score']", "jwt.InvalidToken: expired", "PasswordError: too short", "open /run/secrets/token: permission denied",
		"docker://registry:5000/image@sha256:abc", "a<x>@tcp://10.0.0.7:7947,b<y>@tcp://10.0.0.8:7947 for kim@example.com",
		"ssh://git@example.com:org/x@v1", "sk-learn-benchmark-suite", "npm_config_cache_max_age_days", "dapi_channel_of_the_microscope", `input("password: ")`,
	} {
		if got := Text(text); got != text {
			t.Errorf("%s\nbecame %s", text, got)
		}
	}
}

func TestARunOfBase64IsFoundWhereverItLies(t *testing.T) {
	for before := range 2 * shortestKeyLine {
		lead := strings.Repeat("ab ", shortestKeyLine)[3*shortestKeyLine-before:]
		if run := strings.Repeat("A", shortestKeyLine); !hasKeyLine(lead+run) || hasKeyLine(lead+run[1:]+" "+run[1:]) {
			t.Errorf("wrong after %d bytes", before)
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

func TestNamesThatDifferInTheirSecretsStayApart(t *testing.T) {
	for _, form := range []string{"run-token=%s", "hf_aaaaaaaaaaaaaaaaaaaa%s", "db://kim:%s@db"} {
		first, second := Name(fmt.Sprintf(form, "hush1")), Name(fmt.Sprintf(form, "hush2"))
		if first == second || strings.Contains(first+second, "hush") || Name(first) != first || Text(first+"-29500") != first+"-29500" {
			t.Errorf("%s gives %s and %s, and then %s", form, first, second, Name(first))
		}
	}
	if got := Name("run-7"); got != "run-7" {
		t.Errorf("got %s", got)
	}
}

func BenchmarkText(b *testing.B) {
	for name, text := range map[string]string{
		"plain":  "step 1200/5000 | loss 2.3145 | lr 3.0e-04 | grad norm 0.91 | 412.3 ms",
		"tokens": "step 1200/5000 | loss 2.3145 | tokens/s 181234 | max_tokens=2048 | 412.3 ms",
		"secret": "connecting to postgres://kim:hunter2@db/x with HF_TOKEN=abc",
		"dense":  strings.Repeat("('token', 'x", 10_000),
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(text)))
			for b.Loop() {
				Text(text)
			}
		})
	}
}
