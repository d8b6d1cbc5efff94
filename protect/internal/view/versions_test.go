package view_test

import (
	"errors"
	"io"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/view"
)

func newStore(t *testing.T) *parts.Store {
	t.Parallel()
	return parts.InMemory(t, faulty.Local)
}

func TestWhereAVersionIs(t *testing.T) {
	s := newStore(t)
	old, current := s.Save("a", "one"), s.Save("a", "three")
	expect := func(what string, doc ledger.DocID, onlyLive, gone, vanished bool) {
		t.Helper()
		got, err := s.Tree.Vanished(doc)
		parts.Must(t, err)
		parts.Equal(t, what, []bool{s.Tree.OnlyLive(doc), s.Tree.Gone(doc), got}, []bool{onlyLive, gone, vanished})
	}
	for doc, want := range map[ledger.DocID]drafts.Where{old: drafts.Kept, current: drafts.Live} {
		l, err := s.Tree.Locate(doc)
		parts.Must(t, err)
		parts.Equal(t, "the place", l.Where, want)
		parts.Equal(t, "the size", l.Access.Size, int64(len(s.Version(doc))))
		parts.Equal(t, "the path", s.Tree.PathOfDocument(doc), "a")
		expect("one that is there", doc, doc == current, false, false)
	}
	parts.Equal(t, "the holders", s.Tree.Holders(current), []ledger.Slot{s.Slot("a")})
	f, err := s.Tree.OpenLive(current)
	parts.Must(t, err)
	text, err := io.ReadAll(disk.Reader(f))
	parts.Must(t, errors.Join(err, f.Close()))
	parts.Equal(t, "the live bytes", string(text), "three")

	s.Purge("a", old)
	parts.Equal(t, "a purged one is gone", s.Tree.Gone(old), true)
	s.RemoveBehind("a")
	expect("one that is missing", current, true, false, true)
	_, err = s.Tree.OpenLive(current)
	parts.Is(t, err, objects.ErrNoBytes)
	_, err = s.Tree.OpenVersion(t.Context(), current)
	parts.Is(t, err, objects.ErrNoBytes)
}

func TestCopiesOfPlainAndChunkedVersions(t *testing.T) {
	s := newStore(t)
	large := string(parts.RandomBytes(1<<20 + 1))
	versions := map[ledger.DocID]string{s.Save("small", "text"): "text", s.Save("large", large): large}
	versions[s.Save("large", large+"more")] = large + "more"
	s.Compact.Finish(t.Context(), s.Tree.Top())
	for doc, want := range versions {
		r, err := s.Tree.OpenVersion(t.Context(), doc)
		parts.Must(t, err)
		f, err := s.Disk.Top.Open(doc.String(), unix.O_RDWR|unix.O_CREAT, 0o600)
		parts.Must(t, err)
		parts.Must(t, errors.Join(r.CopyTo(f), r.Close(), f.Close()))
		parts.Equal(t, "the copy is right", s.Read(doc.String()) == want, true)
	}
}

func TestWhatANameHoldsAndWhoMayReadIt(t *testing.T) {
	s := newStore(t)
	doc, slot := s.Save("a", "text"), s.Slot("a")
	parts.Equal(t, "attested", s.Tree.Attested(slot), ledger.Target{Kind: evidence.KindFile, Doc: doc})
	parts.Equal(t, "the top", s.Tree.Attested(s.Tree.Top()), ledger.Target{Kind: evidence.KindDirectory, Dir: s.Dir(".")})
	access, ok := s.Tree.Access(slot)
	if !ok || access.Size != 4 || access.Mode&0o444 != 0o444 {
		t.Errorf("the access is %+v, %v", access, ok)
	}
	s.RemoveBehind("a")
	access, _ = s.Tree.Access(slot)
	parts.Equal(t, "of a missing file", access, view.OwnAccess(evidence.KindFile))
	for _, name := range []string{"never", disk.PrivateName} {
		_, ok := s.Tree.Access(s.Slot(name))
		parts.Equal(t, name, ok, false)
	}
	s.Write("b", "text")
	parts.Equal(t, "a pending file", s.Tree.Attested(s.Slot("b")), ledger.Target{})
}

func TestDirectoryIsFollowedThroughARenameAndARemoval(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	s.Attest()
	dir, since := s.Dir("d"), s.Ledger.Last()
	parts.Must(t, s.Rename("d", "e", 0))
	s.Attest()
	parts.Equal(t, "its name", s.Tree.SlotOf(dir), s.Slot("e"))
	parts.Equal(t, "remade, removed", []bool{s.Tree.Remade(dir, since), s.Tree.Removed(dir)}, []bool{false, false})
	parts.Equal(t, "it is under the top", s.Tree.Under(s.Slot("e/a"), s.Tree.Top()), true)
	f, err := s.Tree.OpenHandle(s.Slot("e"))
	parts.Must(t, err)
	disk.Drop(f)

	parts.Must(t, s.Node(".").Remove("e", unix.AT_REMOVEDIR))
	s.Attest()
	parts.Equal(t, "removed", s.Tree.Removed(dir), true)
	_, err = s.Tree.OpenHandle(ledger.Slot{Dir: dir})
	parts.Is(t, err, unix.ENOENT)
	s.Mkdir("d")
	s.Attest()
	parts.Equal(t, "remade", s.Tree.Remade(s.Dir("d"), since), true)
}
