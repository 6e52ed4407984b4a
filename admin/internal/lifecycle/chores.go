package lifecycle

import (
	"context"
	"slices"
	"time"

	"github.com/meshadmin/meshadmin/admin/internal/store"
	"github.com/meshadmin/meshadmin/engine/incident"
	"github.com/meshadmin/meshadmin/internal/settings"
)

const (
	backfillWindow = 24 * time.Hour
	// attendanceLasts is how long a gateway that cannot reach the store trusts what it last heard.
	attendanceLasts = 5 * time.Second
)

// Present lists the ids of the live gateways that use the store, or none if it has not answered lately.
func (d *Desk) Present() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	if time.Since(d.presentAt) > attendanceLasts {
		return nil
	}
	return d.present
}

// round does what only the passing of time calls for. With nothing to do, it takes no lock that
// another gateway would wait for.
func (d *Desk) round() error {
	ctx, cancel := context.WithTimeout(d.open, attendanceLasts)
	defer cancel()
	var owners []string
	var unsilenced []incident.Incident
	err := d.Ledger.View(ctx, func(tx *store.Tx) (err error) {
		if owners, err = tx.Owners(); err == nil {
			unsilenced, err = tx.SilencesOver(time.Now())
		}
		return err
	})
	if err != nil {
		return err
	}
	d.mu.Lock()
	busy := len(d.runs) > 0
	d.mu.Unlock()
	if busy || slices.Contains(owners, d.Self.ID) {
		d.toStart.ring()
		d.toNotify.ring()
	}
	if err := d.attend(ctx, owners); err != nil || len(unsilenced) == 0 {
		return err
	}
	return d.endSilences()
}

// attend shows that this gateway lives, and takes over the tasks of those that do not. The owners
// must have been read before: one that arrives between the two reads would otherwise seem dead.
func (d *Desk) attend(ctx context.Context, owners []string) error {
	present, err := d.Ledger.Attend(ctx, d.Self)
	if err != nil {
		return err
	}
	d.mu.Lock()
	d.present, d.presentAt = present, time.Now()
	d.mu.Unlock()

	for _, owner := range owners {
		if !slices.Contains(present, owner) {
			if err := d.Ledger.Update(func(tx *store.Tx) error { return d.adopt(tx, owner) }); err != nil {
				return err
			}
			d.toStart.ring()
			d.toNotify.ring()
		}
	}
	return nil
}

func (d *Desk) adopt(tx *store.Tx, owner string) error {
	orphans, err := tx.Tasks(owner)
	for _, a := range orphans {
		if err != nil {
			break
		}
		if a.Owner = d.Self.ID; a.Task == store.Finish {
			err = d.retry(tx, a, "its gateway died or restarted", 0)
		} else {
			err = tx.PutAttempt(a)
		}
	}
	return err
}

// backfill asks for the reports that the settings of an earlier start did not allow: on incidents
// that were below its floor, and by a model that it did not have.
func (d *Desk) backfill() error {
	hasModel := settings.LLMURL.Get(d.Settings) != ""
	return d.Ledger.Update(func(tx *store.Tx) error {
		for _, source := range []incident.Source{incident.FromWatch, incident.FromAlertmanager} {
			recent, err := tx.Unresolved(source, time.Now().Add(-backfillWindow))
			if err != nil {
				return err
			}
			for _, i := range recent {
				last, err := lastAttempt(tx, i.ID)
				if err == nil && (last.Revision < i.Revision || hasModel && last.Status == incident.Ready && last.Model == "") {
					err = d.enqueue(tx, i)
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (d *Desk) endSilences() error {
	return d.Ledger.Update(func(tx *store.Tx) error {
		now := time.Now()
		over, err := tx.SilencesOver(now)
		for _, i := range over {
			i.EndSilence(now)
			if err := record(tx, &i, i.Event(incident.SilenceEnded, incident.System, now, "")); err != nil {
				return err
			}
		}
		return err
	})
}

func (d *Desk) prune() error {
	return d.Ledger.Update(func(tx *store.Tx) error { return tx.Prune(time.Now().Add(-settings.Retention.Get(d.Settings))) })
}
