package replica_test

import (
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	parts "mopsfs/protect/internal/testparts"
)

// fill saves files in two shipments, and returns their versions.
func (p *pair) fill() map[ledger.DocID]string {
	versions := map[ledger.DocID]string{}
	p.Mkdir("d")
	for i, name := range []string{"a", "d/b", "a", "d/c"} {
		text := noise(byte(i), 3000)
		versions[p.Save(name, text)] = text
		if i%2 == 1 {
			p.replicate()
		}
	}
	return versions
}

func TestEveryObjectIsMissedAndMended(t *testing.T) {
	harms := map[string]struct {
		deep bool
		do   func(data []byte) []byte
	}{
		"removed":   {false, nil},
		"emptied":   {false, func([]byte) []byte { return nil }},
		"cut short": {false, func(data []byte) []byte { return data[:len(data)/2] }},
		"changed": {true, func(data []byte) []byte {
			return append(slices.Clone(data[:len(data)-2]), ^data[len(data)-2], data[len(data)-1])
		}},
	}
	for name, harm := range harms {
		t.Run(name, func(t *testing.T) {
			plainAndEncrypted(t, func(t *testing.T, p *pair) {
				versions := p.fill()
				sound := p.files()
				for _, path := range slices.Sorted(maps.Keys(sound)) {
					parts.Must(t, os.Remove(path))
					if harm.do != nil {
						overwrite(t, path, harm.do(sound[path]))
					}
					before := p.files()
					if b := p.verify(harm.deep); b.Damaged == 0 || b.Since.IsZero() {
						t.Fatalf("nothing is found wrong with %s: %+v", path, b)
					}
					parts.Equal(t, "objects after a check", len(p.files()), len(before))
					p.replicate()
					p.wantSound()
				}
				p.wantInClone(versions)
			})
		})
	}
}

func TestLossShowsUntilItIsMended(t *testing.T) {
	p := newPair(t)
	lost := p.Save("lost", "first")
	p.replicate()
	kept := p.Save("kept", "second")
	p.replicate()
	p.damage("first")
	parts.Equal(t, "damage that a listing shows", p.verify(false).Damage, nil)
	parts.Equal(t, "damage", p.verify(true).Damage, []string{"a version of lost"})
	p.Reopen()
	parts.Contains(t, p.Copier.Copied(lost), "not yet copied: the replica is damaged")
	parts.Contains(t, p.Copier.Copied(ledger.DocID{}), "not yet copied")
	parts.Equal(t, "the other file", p.Copier.Copied(kept), "copied")

	p.WriteBehind("lost", "rotten")
	parts.Is(t, p.try(), attest.ErrPending)
	parts.Says(t, p.try(), "a version of lost")
	p.WriteBehind("lost", "first")
	p.replicate()
	parts.Equal(t, "the store", p.Copier.Copied(ledger.DocID{}), "copied")
}

func TestSyncFindsLossesByItself(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, p *pair) {
		versions := p.fill()
		for _, folder := range []string{"packs", "journal", "journal-spare"} {
			parts.Must(t, os.RemoveAll(filepath.Join(p.place.URL, folder)))
		}
		p.replicate()
		for _, folder := range []string{"packs", "journal", "journal-spare"} {
			for _, path := range p.objects(folder) {
				zeroSector(t, path, 0)
			}
		}
		p.replicate()
		p.wantInClone(versions)

		for _, path := range p.objects(".") {
			parts.Must(t, os.RemoveAll(path))
		}
		parts.Says(t, p.try(), "it is gone")
		p.Reopen()
		parts.Contains(t, p.Copier.Copied(p.Doc("a")), "not confirmed: it is gone")
		parts.Equal(t, "objects in what may be a mount point", len(p.files()), 0)
		p.limit(0)
		p.replicate()
		p.wantInClone(versions)
	})
}

func TestCopiedNeedsARecentCheck(t *testing.T) {
	p := newPair(t)
	doc := p.Save("a", "text")
	p.replicate()
	p.Home.SetClock(parts.Start.Add(29 * parts.Day))
	parts.Equal(t, "the status", p.Copier.Copied(doc), "copied")
	p.Home.SetClock(parts.Start.Add(31 * parts.Day))
	parts.Contains(t, p.Copier.Copied(doc), "not confirmed: it was last checked on 2020-01-01")
	parts.Equal(t, "when it was checked", p.verify(false).Checked, p.Home.Now())
	parts.Equal(t, "the status", p.Copier.Copied(doc), "copied")
	parts.Equal(t, "when it was read", p.backlog().Reread, time.Time{})
	parts.Equal(t, "when it was read", p.verify(true).Reread, p.Home.Now())
}

func TestMountRereadsAndMendsEachReplica(t *testing.T) {
	p := newPair(t)
	q := p.another("second")
	doc := p.Save("a", "genuine")
	p.replicate()
	p.damage("genuine")
	q.damage("genuine")
	zeroSector(t, q.objects("journal")[0], 0)
	stop := p.Background(func(ctx context.Context) { p.Copier.Run(ctx, 10*time.Millisecond) })
	parts.Await(t, "both are mended", func() bool {
		p.Home.SetClock(p.Home.Now().Add(time.Second))
		b := q.backlog()
		return len(p.objects("packs")) > 1 && len(q.objects("packs")) > 1 && !b.Reread.IsZero() && b.Damaged == 0 &&
			p.Copier.Copied(ledger.DocID{}) == "copied"
	})
	stop()
	p.wantSound()
	q.wantSound()
	q.wantInClone(map[ledger.DocID]string{doc: "genuine"})
}

func TestCloneNeedsNoOneObjectOfJournalOrIdentity(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, p *pair) {
		versions := p.fill()
		first, spares := p.objects("journal")[0], p.objects("journal-spare")
		parts.Must(t, os.Remove(p.objects("journal")[1]))
		zeroSector(t, first, 0)
		zeroSector(t, filepath.Join(p.place.URL, "identity"), 0)
		p.wantInClone(versions)

		if !p.place.Encrypt { // both copies, in different places
			zeroSector(t, spares[0], len(p.files()[spares[0]])-50)
			p.wantInClone(versions)
		}
	})
}

// asFormat1 takes away what format 1 does not have.
func (p *pair) asFormat1() {
	spares, err := filepath.Glob(filepath.Join(p.place.URL, "identity.*"))
	parts.Must(p.t, err)
	for _, path := range append(spares, filepath.Join(p.place.URL, "journal-spare")) {
		parts.Must(p.t, os.RemoveAll(path))
	}
}

func TestCloneDoesWithoutTheOnlyIdentity(t *testing.T) {
	p := newPair(t)
	versions := p.fill()
	p.asFormat1()
	path := filepath.Join(p.place.URL, "identity")
	identity := p.files()[path]
	for _, damaged := range [][]byte{make([]byte, len(identity)), slices.Concat([]byte("mopsfs replica 0123456789abcdef"), identity[31:])} {
		overwrite(t, path, damaged)
		p.wantInClone(versions)
	}
	p.replicate()
	p.wantSound()
}

func TestCloneSavesTheBytesThatAnOnlyJournalHasLost(t *testing.T) {
	p := newPair(t)
	const files = 24
	for i := range files {
		p.Write(fmt.Sprint(i), fmt.Sprintf("the content of file %d.", i))
	}
	p.Attest()
	p.replicate()
	p.asFormat1()
	path := p.objects("journal")[0]
	sound := p.files()[path]
	for offset := 0; offset < len(sound); offset += 4096 {
		overwrite(t, path, sound)
		zeroSector(t, path, offset)
		clone, failed := p.clone()
		got := map[string]bool{}
		for _, data := range filesIn(t, clone.Path) {
			if strings.HasPrefix(string(data), "the content of") {
				got[string(data)] = true
			}
		}
		if len(failed) == 0 || len(got) < files/2 {
			t.Errorf("without the sector at %d of %d, the clone has %d of %d files, and reports %q", offset, len(sound), len(got), files, failed)
		}
	}
}
