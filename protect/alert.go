package protect

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/watch"
)

// An Alert is something that a person should look at.
type Alert struct {
	Kind         AlertKind
	Path, Reason string
}

// An AlertKind says what an Alert is about.
type AlertKind string

// The kinds of alert. All but the first two are about the store as a whole.
const (
	AlertTampered       AlertKind = "tampered"
	AlertProofUnused    AlertKind = "proof-unused" // one that was copied in with its file
	AlertRenewalFailed  AlertKind = "renewal-failed"
	AlertMassChange     AlertKind = "mass-change"
	AlertAttesterDown   AlertKind = "attester-down"
	AlertBatchFailed    AlertKind = "batch-failed" // for another cause, such as the disk
	AlertDiskNearlyFull AlertKind = "disk-nearly-full"
	AlertReplicaBehind  AlertKind = "replica-behind"
	AlertReplicaDamaged AlertKind = "replica-damaged"
	AlertBackupDue      AlertKind = "backup-due"
	AlertExpiring       AlertKind = "expiring" // the signer's certificate, or an attester's
)

func (o Options) alert(a Alert) {
	o.Log.Warn(string(a.Kind), "path", a.Path, "reason", a.Reason)
	if o.Alert != nil {
		o.Alert(a)
	}
}

// massChanges returns the function to tell of each file that is overwritten or deleted.
func massChanges(o Options, b *watch.Burst[ledger.Slot]) func(ledger.Slot) {
	return func(slot ledger.Slot) {
		began, started := b.Note(o.Home.Now(), slot)
		if started {
			before := began.Add(-time.Second).UTC().Format(time.RFC3339)
			o.alert(Alert{AlertMassChange, ".", fmt.Sprintf(
				`%d files were overwritten or deleted within minutes; if nobody meant that, stop the cause and run "mopsfs restore DIR --at %s"`, b.Limit, before)})
		}
	}
}

// How long a trouble must last to be worth an alert.
const (
	failureGrace = 10 * time.Second // which outlasts a service's restart
	lagGrace     = time.Hour        // for a replica that is behind, though nothing fails
)

// A topic is what one alert is about: a kind, and for some kinds a replica.
type topic struct {
	kind    AlertKind
	replica string
}

// troubles are what is wrong at one moment.
type troubles struct {
	grace  map[topic]time.Duration
	reason map[topic]string
}

func (t troubles) add(about topic, grace time.Duration, reason string) {
	t.grace[about], t.reason[about] = grace, reason
}

// keepWatch raises an alert for each trouble that lasts, until ctx ends. While the
// store is idle and well, it looks once a minute.
func keepWatch(ctx context.Context, s *Store, idle *idleness) {
	var alarm watch.Alarm[topic]
	damageFound := map[string]int{} // at the last look, by replica
	for ctx.Err() == nil {
		start, found := time.Now(), troubles{map[topic]time.Duration{}, map[topic]string{}}
		found.ofStore(s)
		backlogs, _ := s.Replicas().Backlogs("") // the copying logs what fails
		for _, b := range backlogs {
			found.ofReplica(b, b.DamageFound > damageFound[b.Name])
			damageFound[b.Name] = b.DamageFound
		}
		took := time.Since(start)
		for _, about := range alarm.Update(start, found.grace) {
			s.options.alert(Alert{about.kind, ".", found.reason[about]})
		}
		attest.Sleep(ctx, min(max(3*time.Second, 50*took), time.Minute)) // a large backlog takes long to count
		if len(found.grace) == 0 {
			idle.wait(ctx, time.Minute)
		}
	}
}

func (t troubles) ofStore(s *Store) {
	switch failure := s.batcher.Trouble(); {
	case errors.Is(failure, ErrPending):
		t.add(topic{kind: AlertAttesterDown}, failureGrace, "new files stay pending: "+failure.Error())
	case failure != nil:
		t.add(topic{kind: AlertBatchFailed}, failureGrace, "new files stay pending: "+failure.Error())
	}
	room, err := roomOn(s.disk)
	if err == nil && room.NearlyFull {
		t.add(topic{kind: AlertDiskNearlyFull}, 0, fmt.Sprintf("the store's disk is short of room or inodes, with %d MiB left", room.Bytes>>20))
	}
	backup, err := s.options.Home.Backup()
	if err == nil && backup.Urgent {
		t.add(topic{kind: AlertBackupDue}, 0, strings.Join(backup.Due, ", and ")+`: run "mopsfs home backup FILE"`)
	}
}

func (t troubles) ofReplica(b Backlog, newDamage bool) {
	behind, the := topic{AlertReplicaBehind, b.Name}, fmt.Sprintf("the replica %q", b.Name)
	if b.Damaged > 0 {
		t.add(topic{AlertReplicaDamaged, b.Name}, 0, fmt.Sprintf("%s has lost %d of the things that it held", the, b.Damaged))
	} else if newDamage {
		t.add(topic{AlertReplicaDamaged, b.Name}, 0, the+" had lost something, which was sent again: look at its disk or service")
	}
	switch {
	case b.Complete():
	case b.Err != nil:
		t.add(behind, failureGrace, the+" fails: "+b.Err.Error())
	case b.Unconfirmed != "":
		t.add(behind, lagGrace, the+": "+b.Unconfirmed)
	default:
		t.add(behind, lagGrace, fmt.Sprintf("%s lacks %d versions", the, b.Documents+len(b.Skipped)))
	}
}

// expiryNotice is how long before a certificate's end a person is told.
const expiryNotice = 30 * 24 * time.Hour

// expiring says what is about to run out that no renewal puts off, or returns "".
// Proofs are renewed at half their life, so one that ends within the notice is
// from an attester whose own certificate does.
func expiring(s *Store, nextExpiry time.Time) string {
	if err := s.batcher.SignerEnds(expiryNotice); err != nil {
		return err.Error()
	}
	if left := nextExpiry.Sub(s.options.Home.Now()); left > 0 && left < expiryNotice {
		return fmt.Sprintf("proofs lapse on %s, unless they are renewed by an attester whose certificate lasts longer: choose one with --tsa, --independent or migrate",
			nextExpiry.Local().Format(time.DateOnly))
	}
	return ""
}
