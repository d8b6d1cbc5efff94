package ledger

import (
	"crypto"
	"errors"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/journal"
)

func (f *fixture) wantRule(cause evidence.Cause, detail string) {
	f.t.Helper()
	rules := f.Rules()
	if len(rules) != 1 || rules[0].Slot() != (Slot{Dir: f.Root()}) || rules[0].Cause != cause || string(rules[0].Detail) != detail {
		f.t.Fatalf("rules: %q, want %s %s", rules, cause, detail)
	}
}

func TestDamageCostsOneProofUntilAccepted(t *testing.T) {
	f := inMemory(t, faulty.Local)
	hit, spared := f.save("a", "one"), f.save("b", "two")
	stale := f.begin()
	f.garble(digest(crypto.SHA256, "one"))
	if _, err := f.Document(hit); !errors.Is(err, ErrLost) {
		t.Errorf("the damaged document gave %v", err)
	}
	if err := f.commit(stale, f.document(stale, "c", "three")); err == nil {
		t.Error("a batch from before the damage was committed")
	}
	if findings := f.wantFinding("damaged"); findings.Whole != "" || findings.Unreadable || len(findings.Damage) != 1 {
		t.Errorf("%+v", findings)
	}
	f.proves(spared, "two")
	check(t, f.Accept())
	for _, f.with.Home = range []string{"/home", "/other"} { // a new home takes the journal's word
		f.restart()
		f.wantNoFindings()
	}
}

func TestDamageLiftsNoRule(t *testing.T) {
	f := inMemory(t, faulty.Local)
	f.note("retain", "10 years")
	f.save("a", "one")
	f.garble([]byte("10 years"))
	f.restart()
	if findings := f.wantFinding("a change may be hidden"); !findings.Grave {
		t.Errorf("%+v", findings)
	}
	f.wantRule("retain", "10 years")
	check(t, f.Accept())
	f.restart()
	f.wantNoFindings()
	f.wantRule("retain", "10 years")
}

func TestRollbackLiftsNoRule(t *testing.T) {
	f := inMemory(t, faulty.Local)
	f.save("a", "one")
	older := f.contents()
	f.note(CauseHold, "audit")
	f.replace(older)
	for range 2 { // opening it does not make it the latest
		f.restart()
		if findings := f.wantFinding("rolled back to an older copy"); !findings.RolledBack {
			t.Errorf("%+v", findings)
		}
		f.wantRule(CauseHold, "audit")
	}
	check(t, f.Accept())
	f.wantNoFindings()
	f.wantRule(CauseHold, "audit")
	f.note(CauseHold, "released") // which the home itself can still do
	f.restart()
	f.wantNoFindings()
	f.wantRule(CauseHold, "released")
}

func TestAForeignNoteLiftsNoRule(t *testing.T) {
	f := inMemory(t, faulty.Local)
	f.note(CauseHold, "audit")
	f.with.Home = "/other"
	f.restart()
	if _, known := f.Key(); known {
		t.Error("a new home knows the store")
	}
	f.note(CauseHold, "released")
	f.with.Home = "/home"
	for range 2 {
		f.restart()
		f.wantFinding("someone other than this home")
		f.wantRule(CauseHold, "audit")
	}
}

func TestTheHomeLearnsOfARuleWithItsHead(t *testing.T) {
	f := inMemory(t, faulty.Local)
	f.note(CauseHold, "released")
	f.fail("/home", "WriteAt", faulty.FullLost)
	f.note(CauseHold, "an audit")
	if len(f.warnings) != 1 {
		t.Errorf("warnings: %v", f.warnings)
	}
	f.disk.Decide(nil)
	check(t, f.SetEpoch(7))
	f.stop()
	f.use = disk.Reading // which tells the home nothing
	check(t, f.tryOpen())
	f.garble([]byte("an audit"))
	f.restart()
	f.wantFinding("damaged")
	f.wantRule(CauseHold, "an audit")
	if f.Epoch() != 7 {
		t.Errorf("the epoch is %d", f.Epoch())
	}
}

func TestEvidenceThatIsRemovedOrReplaced(t *testing.T) {
	f := inMemory(t, faulty.Local)
	check(t, f.SetSettings(Settings{}))
	check(t, disk.WriteFile(f.store.Top, "a", nil))
	id := f.ID()
	check(t, disk.RemoveAll(f.store.Private, journal.Dir))
	f.restart()
	f.wantFinding("rolled back")
	if f.ID() != id {
		t.Error("it is taken for a new store")
	}
	check(t, disk.RemoveAll(f.store.Private, journal.Dir))
	check(t, journal.New(f.store.Private, journal.Identity{ID: strings.Repeat("7", 32)}, nil).Init())
	f.powerCut(faulty.KeepAll)
	f.wantFinding("another store at this path")
	check(t, f.Accept())
	f.restart()
	f.wantNoFindings()
}

func TestReadOnlyWritesNothing(t *testing.T) {
	f := inMemory(t, faulty.Local)
	id := f.save("a", "one")
	f.stop()
	f.use = disk.Reading
	f.disk.Decide(func(c faulty.Call) faulty.Fault {
		if c.Writes && !c.Syncs && c.Method != "Close" {
			t.Errorf("%+v", c)
		}
		return faulty.None
	})
	for _, f.with.Home = range []string{"/home", "/other"} {
		check(t, f.tryOpen())
		f.proves(id, "one")
		if err := f.SetSettings(Settings{}); !errors.Is(err, disk.ErrReadOnly) {
			t.Errorf("a write gave %v", err)
		}
		f.stop()
	}
}

func TestRefusals(t *testing.T) {
	for want, harm := range map[string]func(*fixture){
		"refuses a simulated clock": func(f *fixture) { f.with.Simulation = true },
		"removing it gives up": func(f *fixture) {
			stores, err := f.opener("/home/stores")
			check(t, err)
			defer disk.Drop(stores)
			check(t, disk.WriteFile(stores, f.ID()+".json", []byte("{")))
		},
		"record of type 99": func(f *fixture) {
			_, _, err := f.journal.Append(f.report.End, nil, []journal.Record{{Type: 99}})
			check(t, err)
		},
	} {
		f := inMemory(t, faulty.Local)
		harm(f)
		f.kill()
		if err := f.tryOpen(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
}
