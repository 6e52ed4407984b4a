package settings

import (
	"cmp"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
)

// invocation is what a user gives: flags, variables and the text of a file.
type invocation struct{ args, environ, file string }

func (i invocation) load(t *testing.T) (*Values, []string, error) {
	t.Helper()
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlags(flags)
	if err := flags.Parse(strings.Fields(i.args)); err != nil {
		t.Fatal(err)
	}
	environ := strings.Fields(i.environ)
	if i.file != "" {
		t.Chdir(t.TempDir())
		if err := os.WriteFile("mesh.yaml", []byte(i.file), 0o600); err != nil {
			t.Fatal(err)
		}
		environ = append(environ, "MESH_ADMIN_CONFIG=mesh.yaml")
	}
	return Load(flags, environ)
}

func (i invocation) values(t *testing.T) *Values {
	t.Helper()
	values, _, err := i.load(t)
	if err != nil {
		t.Fatalf("%+v: %v", i, err)
	}
	return values
}

func entryOf(v *Values, name string) Entry {
	entries := v.Entries()
	return entries[slices.IndexFunc(entries, func(e Entry) bool { return e.Name == name })]
}

func TestFlagOverVariableOverFileOverDefault(t *testing.T) {
	const variable, file = "MESH_ADMIN_HANG_AFTER=2s", "hang-after: 3s"
	for given, want := range map[invocation]Entry{
		{"--hang-after 1s", variable, file}:  {Value: "1s", Source: FromFlag, ChangedFromDefault: true},
		{"", variable, file}:                 {Value: "2s", Source: FromVariable, ChangedFromDefault: true},
		{"", "MESH_ADMIN_HANG_AFTER=", file}: {Value: "3s", Source: FromFile, ChangedFromDefault: true},
		{"--hang-after 0.5m", "", ""}:        {Value: "30s", Source: FromFlag},
		{"", "", "hang-after:"}:              {Value: "30s", Source: FromDefault},
		{"", "", "# nothing yet"}:            {Value: "30s", Source: FromDefault},
	} {
		want.Name, want.Default, want.Variable = "hang-after", "30s", "MESH_ADMIN_HANG_AFTER"
		values := given.values(t)
		if got := entryOf(values, want.Name); got != want || HangAfter.IsSet(values) != (want.Source != FromDefault) {
			t.Errorf("%+v: got %+v, want %+v", given, got, want)
		}
	}
}

func TestMAC1_BudgetsHaveMonarchsDefaultsAndAreReadAtCallTime(t *testing.T) {
	values := Defaults()
	got := map[string]string{}
	for _, entry := range values.Entries() {
		got[entry.Variable] = entry.Value
	}
	for variable, want := range map[string]string{
		"MESH_ADMIN_SINGLE_HOST_TIMEOUT":        "3s",
		"MESH_ADMIN_QUERY_CHILD_TIMEOUT":        "100ms",
		"MESH_ADMIN_TREE_TIMEOUT":               "10s",
		"MESH_ADMIN_CONFIG_DUMP_BRIDGE_TIMEOUT": "5s",
		"MESH_ADMIN_PYSPY_TIMEOUT":              "10s",
		"MESH_ADMIN_PYSPY_BRIDGE_TIMEOUT":       "13s",
		"MESH_ADMIN_PYSPY_CLIENT_TIMEOUT":       "20s",
		"MESH_ADMIN_PYSPY_MAX_PROFILE_DURATION": "5m",
		"PYSPY_BIN":                             "",
	} {
		if value, ok := got[variable]; !ok || value != want {
			t.Errorf("%s is %q, not %q", variable, value, want)
		}
	}
	TreeTimeout.Set(values, time.Hour)
	if TreeTimeout.Get(values) != time.Hour || TreeTimeout.Get(Defaults()) != 10*time.Second {
		t.Error("a change must show at once, and only in its own values")
	}
}

func TestEverySettingReadsBackFromEverySource(t *testing.T) {
	samples := map[string]string{"store": "postgres://db/x", "notify-url": "http://hook/***", "prometheus-url": "http://prometheus", "public-url": "http://gateway"}
	entries := Defaults().Entries()
	if !slices.IsSortedFunc(entries, func(a, b Entry) int { return strings.Compare(a.Name, b.Name) }) {
		t.Error("the entries are not sorted")
	}
	for _, entry := range entries {
		if entry.Name == "llm-url" || entry.Name == "llm-model" {
			continue // neither goes without the other
		}
		text := cmp.Or(entry.Value, samples[entry.Name], "127.0.0.2")
		for source, given := range map[Source]invocation{
			FromFlag:     {args: "--" + entry.Name + "=" + text},
			FromVariable: {environ: entry.Variable + "=" + text},
			FromFile:     {file: entry.Name + ": " + text},
		} {
			if got := entryOf(given.values(t), entry.Name); got.Value != text || got.Source != source {
				t.Errorf("%+v: got %+v", given, got)
			}
		}
	}
}

func TestSpellings(t *testing.T) {
	t.Setenv("HOME", "/home/me")
	for args, want := range map[string]string{
		"--bind=localhost":                 "127.0.0.1:7946",
		"--bind=127.0.0.2:0":               "127.0.0.2:0",
		"--bind=::1":                       "[::1]:7946",
		"--bind=[::1]":                     "[::1]:7946",
		"--bind=[::ffff:127.0.0.1]:80":     "127.0.0.1:80",
		"--bind=:7950 --insecure":          "0.0.0.0:7950",
		"--advertise=10.0.0.7 --insecure":  "10.0.0.7",
		"--http=OFF":                       "off",
		"--http=localhost:0":               "127.0.0.1:0",
		"--join=a,b:7950, --join=[::1]:99": "a,b:7950,[::1]:99",
		"--hook=no":                        "false",
		"--allow-locals":                   "true",
		"--sample-every=0":                 "0",
		"--store-max-bytes=2GiB":           "2048MiB",
		"--store-max-bytes=5MB":            "5000000",
		"--log-level=WARNING":              "warn",
		"--data-dir=~/dumps":               "/home/me/dumps",
	} {
		name := strings.FieldsFunc(args[2:], func(r rune) bool { return r == '=' })[0]
		if got := entryOf(invocation{args: args}.values(t), name).Value; got != want {
			t.Errorf("%s gave %s, not %s", args, got, want)
		}
	}
}

func TestMistakesNameTheirSourceAndTheRemedy(t *testing.T) {
	for given, want := range map[invocation]string{
		{args: "--hang-after 30"}:                             `--hang-after: bad value "30": write a time above 0 with its unit`,
		{args: "--store postgre://me:hunter2@db"}:             `--store: bad value, not shown as it may hold a password: write a URL`,
		{environ: "MESH_ADMIN_LINGER=-1s"}:                    `MESH_ADMIN_LINGER: bad value "-1s"`,
		{file: "\nquery-max-rows: 0"}:                         `query-max-rows in mesh.yaml:2: bad value "0"`,
		{args: "--bind node-a"}:                               "write an IP address",
		{args: "--bind 127.0.0.1:65535"}:                      "RPC takes the next port",
		{args: "--bind 127.0.0.1:70000"}:                      "write an IP address",
		{args: "--http 1729"}:                                 "write IP:PORT",
		{args: "--join http://a:1729"}:                        "as HOST or HOST:PORT",
		{args: "--name ../up"}:                                "without spaces or slashes",
		{args: "--name .."}:                                   "without spaces or slashes",
		{args: "--store-max-bytes 256"}:                       "at least 1MiB",
		{args: "--bind 0.0.0.0"}:                              "--bind: 0.0.0.0 is not a loopback address",
		{environ: "MESH_ADMIN_HTTP=:80"}:                      "MESH_ADMIN_HTTP: 0.0.0.0 is not a loopback address",
		{file: "advertise: 10.0.0.7"}:                         "add --insecure",
		{args: "--advertise 0.0.0.0 --insecure"}:              "peers cannot reach 0.0.0.0",
		{environ: "MESH_ADMIN_PYSPY_TIMEOUT=13s"}:             "must exceed the py-spy timeout (13s, from MESH_ADMIN_PYSPY_TIMEOUT): raise --pyspy-bridge-timeout",
		{args: "--config /no/such.yaml"}:                      "--config: cannot read the settings: open /no/such.yaml",
		{file: "name: a\nhang_afer: 1s"}:                      `mesh.yaml:2: unknown key "hang_afer": did you mean hang-after?`,
		{file: "MESH_ADMIN_HTTP: off"}:                        "did you mean http?",
		{file: "name: a\nname: b"}:                            `mesh.yaml:2: "name" is already defined on line 1`,
		{file: "name: a\n---\nname: b"}:                       `mesh.yaml:3: "name" is already defined on line 1`,
		{file: "name: [a, b]"}:                                "write a single value",
		{file: "join: &loop [*loop]"}:                         "refers to a value that contains it",
		{file: "hang-after=30s"}:                              "mesh.yaml:1: write one setting a line",
		{file: "name: a\n\tlinger: 0"}:                        "mesh.yaml:2: the line is indented with a tab",
		{file: "name: a\nlinger:\u00a00"}:                     "mesh.yaml:2: the line has a no-break space",
		{file: "linger:\u00a00"}:                              "the line has a no-break space",
		{file: "\u00a0linger: 0"}:                             "the line has a no-break space",
		{file: "```yaml\nname: a\n```"}:                       "mesh.yaml:1: the line is a Markdown fence",
		{file: "join: [" + strings.Repeat("a,", 1<<16) + "]"}: "more than the limit of 65536 keys and list items",
		{file: "name: a\nlinger: 0 # caf\xe9"}:                "mesh.yaml:2: the byte 0xE9 is not UTF-8",
		{file: strings.Repeat("#", 1<<20+1)}:                  "larger than the limit of 1 MiB",
	} {
		if _, _, err := given.load(t); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%+.60v:\n got %v\nwant %s", given, err, want)
		}
	}
}

func TestUnknownVariablesOnlyWarn(t *testing.T) {
	_, warnings, err := invocation{environ: "MESH_ADMIN_HANGAFTER=1s MESH_ADMIN_PYSPY_BIN=x MESH_ADMIN_SOCKET=s " +
		"MESH_ADMIN_ADDR=a MESH_ADMIN_LLM_API_KEY=k OTHER=1"}.load(t)
	want := []string{
		`ignoring the unknown variable "MESH_ADMIN_HANGAFTER": did you mean MESH_ADMIN_HANG_AFTER?`,
		`ignoring the unknown variable "MESH_ADMIN_PYSPY_BIN": did you mean PYSPY_BIN?`,
	}
	if err != nil || !slices.Equal(warnings, want) {
		t.Errorf("got %q, %v", warnings, err)
	}
}

func TestFileAsEditorsSaveIt(t *testing.T) {
	const text = "name: nœud-1\nhttp: off\nhook: no\nlog-level: debug\njoin:\n  - a\n  - b:7950\n"
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	files := []string{text, windows, "\uFEFF" + windows, strings.ReplaceAll(text, "\n", "\r")}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(windows)
			files = append(files, encoded)
		}
	}
	for _, file := range files {
		v := invocation{file: file}.values(t)
		if Name.Get(v) != "nœud-1" || HTTP.Get(v) != (netip.AddrPort{}) || Hook.Get(v) || LogLevel.Get(v) != slog.LevelDebug ||
			!slices.Equal(Join.Get(v), []string{"a", "b:7950"}) {
			t.Errorf("%q gave %+v", file, v.Entries())
		}
	}
}

func TestDataDirIsOneForEachHostName(t *testing.T) {
	home, values := t.TempDir(), invocation{args: "--name node-a"}.values(t)
	for _, c := range []struct{ state, home, want string }{
		{"/state", home, "/state/meshadmin/node-a"},
		{"relative", home, home + "/.local/state/meshadmin/node-a"},
		{"", "", filepath.Join(os.TempDir(), "meshadmin-*", "node-a")},
		{"", "/nonexistent", filepath.Join(os.TempDir(), "meshadmin-*", "node-a")},
	} {
		t.Setenv("XDG_STATE_HOME", c.state)
		t.Setenv("HOME", c.home)
		if ok, _ := filepath.Match(c.want, DataDir.Get(values)); !ok {
			t.Errorf("%+v: got %s", c, DataDir.Get(values))
		}
	}
}

func TestListedAddressesHideTheirSecrets(t *testing.T) {
	values := invocation{args: "--store=postgres://kim:hush@db/x --notify-url=https://hook/hush --llm-url=http://a:hush@llm/v1 --llm-model=m"}.values(t)
	for _, entry := range values.Entries() {
		if strings.Contains(entry.Value, "hush") {
			t.Errorf("%s is listed as %s", entry.Name, entry.Value)
		}
	}
	if LLMSummaryModel.Get(values) != "m" || !strings.Contains(NotifyURL.Get(values), "hush") {
		t.Errorf("the values in force are %v", values.Entries())
	}
}
