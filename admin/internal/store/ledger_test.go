package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/testing/testalerts"
	"github.com/meshadmin/meshadmin/pyspy"
)

// place is one store, in SQLite or, under make interop, in PostgreSQL too.
type place struct {
	t        *testing.T
	dir, url string
}

func newPlace(t *testing.T) place { return place{t, t.TempDir(), testalerts.Postgres(t)} }

func (p place) tryOpen() (*Ledger, error) {
	if p.url != "" {
		return OpenShared(p.t.Context(), p.url)
	}
	return OpenLedger(p.t.Context(), p.dir, slog.Default())
}

func (p place) open() *Ledger {
	p.t.Helper()
	ledger := testalerts.Must(p.tryOpen())(p.t)
	p.t.Cleanup(func() { ledger.Close() })
	return ledger
}

func update(t *testing.T, ledger *Ledger, write func(*Tx) error) {
	t.Helper()
	if err := ledger.Update(write); err != nil {
		t.Fatal(err)
	}
}

func fired(key, host string, at time.Time) *incident.Incident {
	var i incident.Incident
	i.Fire(incident.Alert{Key: key, Host: host, Source: incident.FromAlertmanager, Severity: "warning", Since: at}, at)
	return &i
}

func keys(incidents []incident.Incident, err error) string {
	var all []string
	for _, i := range incidents {
		all = append(all, i.Key)
	}
	if err != nil {
		return err.Error()
	}
	return strings.Join(all, " ")
}

func TestWritersShareCommitsAndARefusalUndoesOnlyItsOwn(t *testing.T) {
	p := newPlace(t)
	ledgers := []*Ledger{p.open(), p.open()}
	now, refusal := time.Now(), errors.New("no")
	var writers sync.WaitGroup
	for n := range 60 {
		writers.Go(func() {
			err := ledgers[n%2].Update(func(tx *Tx) error {
				i, _ := tx.IncidentByKey("counter")
				i.Fire(incident.Alert{Key: "counter"}, now)
				switch err := tx.PutIncident(&i); n % 6 {
				case 0:
					return refusal
				case 1:
					return tx.PutIncident(fired("counter", "", now)) // the key is taken
				case 2:
					panic("a bug")
				default:
					return err
				}
			})
			if (err != nil) != (n%6 < 3) {
				t.Errorf("writer %d got %v", n, err)
			}
		})
	}
	writers.Wait()
	update(t, p.open(), func(tx *Tx) error {
		i, err := tx.IncidentByKey("counter")
		if i.Firings != 30 {
			t.Errorf("%d of 30 writes count", i.Firings)
		}
		return err
	})
}

func TestRelatedGoesByOverlapAndCrossesHosts(t *testing.T) {
	now := time.Now()
	own, over, near := fired("own", "a", now), fired("over", "a", now.Add(-time.Hour)), fired("near", "a", now.Add(-time.Hour))
	over.Resolve(incident.System, now.Add(-6*time.Minute))
	near.Resolve(incident.System, now.Add(-5*time.Minute))
	own.Resolve(incident.System, now)
	update(t, newPlace(t).open(), func(tx *Tx) (err error) {
		for _, i := range []*incident.Incident{
			own, over, near, fired("long", "b", now.Add(-9*time.Hour)), fired("soon", "c", now.Add(time.Minute)), fired("late", "a", now.Add(time.Hour)),
		} {
			err = errors.Join(err, tx.PutIncident(i))
		}
		if got := keys(tx.Related(*own, 10)); got != "near soon long" {
			t.Errorf("got %s", got)
		}
		return err
	})
}

func TestPruningKeepsWhatIsRecentOrTheOnlyReport(t *testing.T) {
	now := time.Now()
	long := now.Add(-48 * time.Hour)
	old, live := fired("old", "", long), fired("live", "", now)
	update(t, newPlace(t).open(), func(tx *Tx) error {
		err := errors.Join(tx.PutIncident(old), tx.PutIncident(live), tx.SpendTokens(long, 5), tx.SpendTokens(now, 3), tx.SpendTokens(now, 4))
		for _, i := range []*incident.Incident{old, live} {
			err = errors.Join(err, tx.PutDiagnosis(i.ID, "d"), tx.AddEvent(i.Event(incident.Fired, incident.System, long, "")))
			for n, status := range []incident.ReportStatus{incident.Ready, incident.Ready, incident.Failed} {
				err = errors.Join(err, tx.PutAttempt(Attempt{Report: incident.Report{IncidentID: i.ID, Attempt: n + 1, Status: status, CreatedAt: long}}))
			}
		}
		err = errors.Join(err, tx.Prune(now.Add(-24*time.Hour)))
		var left []int
		for _, table := range []string{"incidents", "diagnoses", "events", "reports", "tokens"} {
			left = append(left, testalerts.Must(value[int](tx, "SELECT count(*) FROM "+table))(t))
		}
		if spent, _ := tx.TokensSpent(now); fmt.Sprint(left) != "[1 1 0 2 1]" || spent != 7 {
			t.Errorf("%v rows are left, and %d tokens spent", left, spent)
		}
		return err
	})
}

func TestANewerLedgerIsRefusedUntouched(t *testing.T) {
	p := newPlace(t)
	ledger := p.open()
	stamp, read := "PRAGMA user_version = 99", "SELECT user_version FROM pragma_user_version"
	if p.url != "" {
		stamp, read = "UPDATE meshadmin_version SET version = 99", "SELECT version FROM meshadmin_version"
	}
	update(t, ledger, func(tx *Tx) error { return tx.exec(stamp) })
	before, _ := os.ReadFile(filepath.Join(p.dir, ledgerFile))
	if _, err := p.tryOpen(); err == nil || !strings.Contains(err.Error(), "version 99, from a newer meshadmin") {
		t.Errorf("got %v", err)
	}
	after, _ := os.ReadFile(filepath.Join(p.dir, ledgerFile))
	update(t, ledger, func(tx *Tx) error {
		version, err := value[int](tx, read)
		if version != 99 || !slices.Equal(before, after) {
			t.Error("the store changed")
		}
		return err
	})
}

func TestGatewaysSeeWhoIsPresent(t *testing.T) {
	p := newPlace(t)
	one, other, a, b := p.open(), p.open(), Gateway{"a", "a-1"}, Gateway{"b", "b-1"}
	testalerts.Must(one.Heartbeat(t.Context(), a))(t)
	if present := testalerts.Must(other.Heartbeat(t.Context(), b))(t); !slices.Contains(present, a.ID) || len(present) != 2 {
		t.Errorf("got %v", present)
	}
	one.Leave(t.Context(), a)
	if present := testalerts.Must(other.Heartbeat(t.Context(), b))(t); fmt.Sprint(present) != "[b-1]" {
		t.Errorf("got %v", present)
	}
}

func TestAFullLedgerSaysSoAndCarriesOn(t *testing.T) {
	ledger := place{t: t, dir: t.TempDir()}.open()
	testalerts.Must(ledger.db.Exec("PRAGMA max_page_count = 30"))(t)
	big := fired("big", "", time.Now())
	big.Summary = strings.Repeat("x", 1<<20)
	if err := ledger.Update(func(tx *Tx) error { return tx.PutIncident(big) }); err == nil || !strings.Contains(err.Error(), "free some space") {
		t.Errorf("got %v", err)
	}
	update(t, ledger, func(tx *Tx) error { return tx.PutIncident(fired("small", "", time.Now())) })
}

func TestGatewaysShareDumpsWithinTheCap(t *testing.T) {
	type dumps interface {
		SaveDump(context.Context, string, *pyspy.Ok) (string, error)
		Query(context.Context, string, Limits) ([]map[string]any, error)
		Close() error
	}
	p := newPlace(t)
	var gateways [2]dumps
	for n := range gateways {
		if p.url == "" {
			gateways[n] = testalerts.Must(Open(p.dir, 1<<20, slog.Default()))(t)
		} else {
			gateways[n] = testalerts.Must(OpenSharedDumps(t.Context(), p.url, t.TempDir(), 1<<20, slog.Default()))(t)
		}
		defer gateways[n].Close()
	}
	ask := func(query string) string {
		return fmt.Sprint(testalerts.Must(gateways[1].Query(t.Context(), query, roomy))(t))
	}

	testalerts.Must(gateways[0].SaveDump(t.Context(), "first", sample()))(t)
	if got := ask("SELECT proc_ref, name, repr FROM pyspy_dumps JOIN pyspy_local_variables USING (dump_id)"); got != "[map[name:shard proc_ref:first repr:3]]" {
		t.Errorf("got %s", got)
	}
	for range 3 {
		testalerts.Must(gateways[0].SaveDump(t.Context(), "big", deep(1500)))(t)
	}
	if got := ask("SELECT group_concat(proc_ref) AS kept FROM pyspy_dumps"); got != "[map[kept:big,big]]" {
		t.Errorf("got %s", got)
	}
	if _, err := gateways[1].Query(t.Context(), "SELECT * FROM incidents", roomy); err == nil {
		t.Error("a query read the incidents")
	}
}
