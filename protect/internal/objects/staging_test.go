package objects

import (
	"errors"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
)

func TestWhatIsKeptOutlivesAPowerCut(t *testing.T) {
	f := newFixture(t, faulty.Local)
	linked, copied := ledger.DocID{1}, ledger.DocID{2}
	f.stage(copied, "copied")
	must(f.Keep([]Source{{Staged: Staged{Doc: linked}, File: f.live("a", "linked")}}))
	f.live("a", "its successor")
	f.powerCut()
	if f.version(linked) != "linked" || f.version(copied) != "copied" || f.Idle() {
		t.Errorf("kept: %q and %q", f.version(linked), f.version(copied))
	}
	second := f.Waiting(5, func(k Staged) bool { return k.Doc == copied })
	if len(second) != 1 || second[0].Size != 6 || len(f.Waiting(1, func(Staged) bool { return true })) != 1 {
		t.Fatalf("waiting: %v", second)
	}
	f.Unkeep(second)
	f.holds("staging", "linked")
}

func TestKeepTakesAllOrNone(t *testing.T) {
	f := newFixture(t, faulty.Local)
	a := f.live("a", "one")
	for method, want := range map[string]error{"Link": ErrNoLink, "Rename": unix.EIO, "Sync": unix.EIO} {
		sources := []Source{{Staged: Staged{Doc: ledger.DocID{1}}, Copy: must(f.StageCopy(a, 3))}, {Staged: Staged{Doc: ledger.DocID{2}}, File: a}}
		f.fail("", method, faulty.EIOStored)
		if kept, err := f.Keep(sources); !errors.Is(err, want) || len(kept) > 0 || !f.Idle() {
			t.Errorf("a failed %s gave %v, %v", method, kept, err)
		}
		f.disk.Decide(nil)
		f.holds("staging")
	}
}

func TestWithoutLinksItTakesACopy(t *testing.T) {
	f := newFixture(t, faulty.Plain)
	doc := f.attest("one")
	if _, err := f.Keep([]Source{{Staged: Staged{Doc: doc}, File: f.live("a", "one")}}); !errors.Is(err, ErrNoLink) {
		t.Errorf("a link gave %v", err)
	}
	f.settle(doc, "one")
	f.powerCut()
	if got := f.version(doc); got != "one" {
		t.Errorf("kept: %q", got)
	}
}

func TestRecoverRemovesOnlyWhatIsUnfinished(t *testing.T) {
	f := newFixture(t, faulty.Local)
	early := f.live("a", "still live")
	must(f.Keep([]Source{{Staged: Staged{Doc: ledger.DocID{1}}, File: early}}))
	must(f.StageCopy(f.live("b", "a copy with no name yet"), 0))
	f.stage(ledger.DocID{2}, "displaced")
	check(t, disk.WriteFile(f.dir, "staging/notes", []byte("not ours")))
	st := must(early.Stat(""))
	f.Objects = New(f.store, f.ledger)
	check(t, f.Recover(map[uint64]bool{f.store.Inode(&st): true}))
	f.holds("staging", "displaced", "not ours")
	if list := f.Waiting(9, func(Staged) bool { return true }); len(list) != 1 {
		t.Errorf("waiting: %v", list)
	}
}

func TestVerdicts(t *testing.T) {
	f := newFixture(t, faulty.Local)
	one, two := f.attest("one"), f.attest("two")
	got := [...]Verdict{f.settle(one, "one"), f.settle(two, "2"), f.settle(ledger.DocID{1}, "never attested")}
	if got != [...]Verdict{Genuine, Altered, Unneeded} || !f.Idle() {
		t.Errorf("verdicts: %v", got)
	}
	f.holds("objects/"+one.String()[:2], "one")
	f.holds("damaged", "2")
	f.holds("staging")
	if list := must(f.List()); len(list) != 1 || list[0].Doc != one || list[0].Away || list[0].Stat.Size != 3 || f.version(two) != "none" {
		t.Errorf("listed: %+v", list)
	}
	if notes := must(f.Leftovers(map[ledger.DocID]bool{one: true, two: true})); len(notes) != 1 || !strings.Contains(notes[0], ".mops/damaged/"+two.String()) {
		t.Errorf("leftovers: %q", notes)
	}
	if notes := must(f.Leftovers(nil)); len(notes) != 2 || !strings.Contains(notes[0], "no version refers to") {
		t.Errorf("leftovers with no version in use: %q", notes)
	}
}

func TestBytesThatCannotBeJudgedAreKept(t *testing.T) {
	f := newFixture(t, faulty.Local)
	doc := f.attest("one")
	k := f.stage(doc, "one")
	for _, path := range []string{"journal", "staging"} {
		f.fail(path, "ReadAt", faulty.EIOLost)
		if verdict, err := f.Judge(t.Context(), k); verdict != Unprovable || !errors.Is(err, unix.EIO) {
			t.Errorf("with %s unreadable: %v, %v", path, verdict, err)
		}
	}
	f.fail("", "Rename", faulty.FullLost)
	if err := f.Dispose([]Staged{k}, []Verdict{Unprovable}); !errors.Is(err, unix.ENOSPC) || f.version(doc) != "one" {
		t.Errorf("a failed move gave %v, and left %q", err, f.version(doc))
	}
	f.fail("", "Rename", faulty.EIOStored)
	check(t, f.Dispose([]Staged{k}, []Verdict{Unprovable}))
	f.disk.Decide(nil)

	check(t, disk.RemoveAll(f.dir, "journal/00000001.log"))
	check(t, f.ledger.Refresh(false))
	if verdict := f.settle(doc, "perhaps this"); verdict != Unprovable || !f.Idle() {
		t.Errorf("with the evidence lost: %v", verdict)
	}
	f.holds("objects", "one")
	f.holds("damaged", "perhaps this")
}

func TestRecognise(t *testing.T) {
	f := newFixture(t, faulty.Local)
	staged, damaged := f.attest("one"), f.attest("two")
	f.stage(staged, "one")
	f.settle(damaged, "2wo")
	f.stage(ledger.DocID{1}, "new")
	for text, want := range map[string]ledger.DocID{"one": staged, "2wo": damaged, "new": {}, "six": {}, "one more": {}} {
		if got, err := f.Recognise(f.live("a", text), int64(len(text))); got != want || err != nil {
			t.Errorf("%q is taken for %v, %v, want %v", text, got, err, want)
		}
	}
}
