package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/meshadmin/meshadmin/dto"
	alerts "github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/internal/testing/testbin"
	"github.com/meshadmin/meshadmin/internal/testing/testenv"
	"github.com/meshadmin/meshadmin/openapi/client"
)

// leakyJob puts a secret wherever a job can. Its own path, its id and its command line have it too.
const leakyJob = `
import os, sys, threading, time
import meshadmin

word = sys.argv[2]
shaped = "hf_" + word
meshadmin.publish("api_key", word)
meshadmin.publish("config", {"db": f"postgres://kim:a/{word}@db/x", shaped: [("password", word)]})
meshadmin.Actor("loader").fail(ValueError(f"refused token={word}"))
meshadmin.Actor(shaped)
threading.Thread(target=time.sleep, args=[3600], name=f"sync \x01\x1b\u202e password={word} end", daemon=True).start()
threading.Thread(target=time.sleep, args=[3600], name=shaped, daemon=True).start()
print("HF_TOKEN=" + word, {"api_key": word.encode()}, ("password", word), f"SECRET_KEY_BASE={word} password=a&{word}")
print(f"Authorization: Token {word}\nCookie: a=1; b={word}", flush=True)
sys.stdin.readline()
try:
    raise KeyError(f"secret={word}")
except KeyError:
    raise RuntimeError(f"no \x1b[2J\u202elogin with password={word} today")
`

// word is in lower case, so that it would show in a label too.
const word = "hunter2hunter2hunter2"

func startLeaky(t *testing.T, id string, flags ...string) (*testbin.Process, io.Writer) {
	script := filepath.Join(t.TempDir(), "token="+word, "train.py")
	alerts.Must(0, errors.Join(os.Mkdir(filepath.Dir(script), 0o700), os.WriteFile(script, []byte(leakyJob), 0o600)))(t)
	run := testbin.Command(t, slices.Concat([]string{"run"}, flags, []string{"--", testenv.Python(t), script, "--hf-token", word})...)
	run.Env("RANK=0", "WORLD_SIZE=1", "TORCHELASTIC_RUN_ID=hf_"+word+id, "MASTER_ADDR=db://kim:"+word+"@db", sdkPath)
	return run, startWithInput(t, run)
}

// fetch fails the test if an answer has the secret, or is no success.
func fetch(t *testing.T, gateway *testbin.Process, route, body string) string {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	response, err := http.DefaultClient.Do(alerts.Must(http.NewRequest(method, gateway.URL()+path, strings.NewReader(body)))(t))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	data := alerts.Must(io.ReadAll(response.Body))(t)
	if packed, err := gzip.NewReader(bytes.NewReader(data)); err == nil {
		data = alerts.Must(io.ReadAll(packed))(t)
	}
	if response.StatusCode != http.StatusOK {
		t.Errorf("%s answers %s: %.300s", route, response.Status, data)
	}
	wantNoSecret(t, route, string(data))
	return string(data)
}

// wantNoSecret looks for the start of it, which is all that would be left of one that was cut.
func wantNoSecret(t *testing.T, place, text string) {
	t.Helper()
	if at := strings.Index(text, word[:len("hunt")]); at >= 0 {
		t.Fatalf("%s has the secret: %q", place, text[max(at-100, 0):min(at+100, len(text))])
	}
}

func awaitMasked(t *testing.T, gateway *testbin.Process, parts ...string) {
	t.Helper()
	testenv.Eventually(t, func() (err error) {
		seen := fetch(t, gateway, "GET /v1/nodes", "")
		for _, part := range parts {
			if !strings.Contains(seen, part) {
				err = errors.Join(err, errors.New("the nodes lack "+part))
			}
		}
		return err
	})
}

// searchRoutes asks for all that there is to know of the mesh, and follows every reference.
func searchRoutes(t *testing.T, gateway *testbin.Process) {
	for _, route := range []string{"GET /v1/root", "GET /v1/tree", "GET /v1/stacks?threads=true", "GET /v1/evidence?stacks=true", "GET /metrics"} {
		fetch(t, gateway, route, "")
	}
	fetch(t, gateway, "POST /v1/diagnose", `{"snapshot": true}`)
	for _, node := range alerts.Must(gateway.Client().Nodes(t.Context(), client.Filter{}))(t).Nodes {
		fetch(t, gateway, "GET /v1/"+url.PathEscape(node.Identity), "")
	}
}

func TestSecretsDoNotLeaveTheHost(t *testing.T) {
	t.Parallel()
	hook := alerts.NewHook(t)
	peer := testbin.Start(t, "agent", "--name", "peer", "--notify-url", hook.URL)
	run, input := startLeaky(t, "", "--name", "leaky", "--join", peer.GossipAddr())
	awaitMasked(t, peer, "--hf-token '***'", `"api_key":"***"`, "kim:***@db", "refused token=***", "HF_TOKEN=***", "Cookie: ***", "run-***#")
	searchRoutes(t, peer)
	searchRoutes(t, run)
	fetch(t, peer, "GET /v1/config/rank0", "")
	fetch(t, peer, "POST /v1/pyspy_dump/rank0", "")
	for route, body := range map[string]string{
		"GET /v1/pyspy/rank0":              "",
		"GET /v1/evidence?sample=rank0":    "",
		"GET /v1/profile?seconds=1":        "",
		"POST /v1/query":                   `{"sql": "SELECT * FROM pyspy_stack_traces JOIN pyspy_frames USING (dump_id, thread_id)"}`,
		"POST /v1/pyspy_profile_svg/rank0": `{"duration_s": 1, "rate_hz": 20, "threads": true, "native": false, "nonblocking": false}`,
	} {
		answer := fetch(t, peer, route, body)
		if !strings.Contains(answer, "password=*** end") || !strings.Contains(answer, "train.py") {
			t.Errorf("%s lacks the thread's name or its file: %.2000q", route, answer)
		}
		if strings.Contains(route, "svg") {
			if err := xml.Unmarshal([]byte(answer), new(struct{})); err != nil || strings.Contains(answer, "\u202e") {
				t.Errorf("the flame graph reorders text, or is no XML: %v", err)
			}
		}
	}

	// From here on the peer knows only what was handed over.
	_, _ = input.Write([]byte("\n"))
	run.WantExit(1)
	awaitMasked(t, peer, "secret=***", "login with password=*** today", "Cookie: ***", "/token=***/train.py")
	searchRoutes(t, peer)
	diagnosed := regexp.MustCompile(`crashed with RuntimeError: no .*login with password=\*\*\* today`)
	if !strings.Contains(run.Stdout.String(), word) || !diagnosed.MatchString(run.Stderr.String()) {
		t.Error("the job's own output is changed, or the diagnosis is")
	}

	incident := alerts.AwaitIncident(t, peer.Client().Incidents(), "proc_failed", "open")
	alerts.AwaitEvent(t, peer.Client().Incidents(), incident.ID, "notification_sent")
	for _, part := range []string{"", "/events", "/correlation", "/investigation", "/transcript"} {
		fetch(t, peer, fmt.Sprint("GET /v1/alerts/incidents/", incident.ID, part), "")
	}
	wantNoSecret(t, "a notification", string(alerts.Must(json.Marshal(hook.Got()))(t)))
	wantNoSecret(t, "the peer's log", peer.Stderr.String())

	snapshots := 0
	for _, folder := range []string{run.DataDir, peer.DataDir} {
		_ = filepath.WalkDir(folder, func(path string, _ fs.DirEntry, _ error) error {
			data, _ := os.ReadFile(path)
			wantNoSecret(t, path, string(data))
			snapshots += strings.Count(path, "snapshots/")
			return nil
		})
	}
	if snapshots == 0 {
		t.Error("no snapshot was saved")
	}
}

func TestJobsWithSecretIDsStayApart(t *testing.T) {
	t.Parallel()
	peer := testbin.Start(t, "agent", "--name", "peer")
	startLeaky(t, "a", "--name", "first", "--join", peer.GossipAddr())
	startLeaky(t, "b", "--name", "second", "--join", peer.GossipAddr())
	jobOn := func(host string) (job string) {
		testenv.Eventually(t, func() error {
			mesh, err := peer.Client().Evidence(t.Context(), client.EvidenceOptions{})
			for _, h := range mesh.Hosts {
				if h.Name == host && len(h.Procs) > 0 && h.Procs[0].Job != "" {
					job = h.Procs[0].Job
					return nil
				}
			}
			return errors.Join(err, errors.New(host+" shows no job"))
		})
		return job
	}
	job := jobOn("first")
	if other := jobOn("second"); other == job {
		t.Errorf("both jobs are %s", job)
	}
	var stacks dto.Stacks
	if err := json.Unmarshal([]byte(fetch(t, peer, "GET /v1/stacks?job="+url.QueryEscape(job), "")), &stacks); err != nil || stacks.Asked != 1 {
		t.Errorf("the job %s has the stacks %+v: %v", job, stacks, err)
	}
}

func TestANotificationsTextCannotSteerATerminal(t *testing.T) {
	t.Parallel()
	hook := alerts.NewHook(t)
	api := testbin.Start(t, "agent", "--notify-url", hook.URL).Client().Incidents()
	alerts.AwaitEvent(t, api, alerts.Send(t, api, alerts.Alert("Disk\x1b[2J\u202eFull", "critical")), "notification_sent")
	if text := hook.Got()[0].Text; strings.ContainsAny(text, "\x1b\u202e") || !strings.Contains(text, `Disk\x1b[2J\u202eFull`) {
		t.Errorf("got %q", text)
	}
}
