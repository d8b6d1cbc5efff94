package replica_test

import (
	"strings"
	"testing"

	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	parts "mopsfs/protect/internal/testparts"
)

const largeSize = 3 << 20

// edits saves versions of a large file with a hole, which differ in small ways.
func (p *pair) edits() (docs []ledger.DocID, versions map[ledger.DocID]string) {
	first := noise(1, largeSize/2) + strings.Repeat("\x00", 1<<20) + noise(2, largeSize/2)
	versions = map[ledger.DocID]string{}
	for _, text := range []string{first[:5000] + "a secret" + first[5000:], first, first + "a line"} {
		doc := p.Save("large", text)
		docs, versions[doc] = append(docs, doc), text
		p.replicate()
	}
	return docs, versions
}

func TestVersionsShareChunks(t *testing.T) {
	plainAndEncrypted(t, func(t *testing.T, p *pair) {
		docs, versions := p.edits()
		if size := p.size(); size > largeSize*4/3 {
			t.Errorf("three versions of %d bytes take %d", largeSize, size)
		}
		p.wantInClone(versions)
		p.limit(1)
		p.replicate()
		parts.Equal(t, "the place of the first", p.where(docs[0]), drafts.Away)
		parts.Equal(t, "it comes back", p.Version(docs[0]) == versions[docs[0]], true)
	})
}

func TestPurgeErasesOnlyChunksThatNothingNeeds(t *testing.T) {
	p := newPair(t)
	docs, versions := p.edits()
	parts.Equal(t, "the secret is there", p.contains("a secret"), true)
	p.Purge("large", docs[0])
	p.replicate()
	parts.Equal(t, "the secret is there", p.contains("a secret"), false)
	p.Reopen()
	p.wantSound()
	again := versions[docs[0]]
	delete(versions, docs[0])
	versions[p.Save("other", again)] = again // the erased chunk is needed again
	p.replicate()
	p.wantInClone(versions)
}

// largest returns the replica's largest pack.
func (p *pair) largest() (path string) {
	files := p.files()
	for _, pack := range p.objects("packs") {
		if len(files[pack]) > len(files[path]) {
			path = pack
		}
	}
	return path
}

func TestDamagedChunkIsSentAgainAlone(t *testing.T) {
	p := newPair(t)
	_, versions := p.edits()
	zeroSector(t, p.largest(), 2<<20)
	parts.Equal(t, "damaged versions", p.verify(true).Damaged, 3)
	before := p.size()
	p.replicate()
	if grown := p.size() - before; grown > 1<<20 {
		t.Errorf("mending one sector took %d bytes", grown)
	}
	p.wantSound()
	p.wantInClone(versions)
}

func TestTwoDamagedReplicasGiveAWholeVersion(t *testing.T) {
	p := newPair(t)
	q := p.another("second")
	docs, versions := p.edits()
	p.limit(1)
	p.replicate()
	zeroSector(t, p.largest(), 2<<20)
	zeroSector(t, q.largest(), 1<<20)
	parts.Equal(t, "its place", p.where(docs[1]), drafts.Away)
	parts.Equal(t, "it comes back", p.Version(docs[1]) == versions[docs[1]], true)
}

func TestChunksOfATamperedFileAreNoCopy(t *testing.T) {
	p := newPair(t)
	text := noise(1, 2<<20)
	doc := p.Save("large", text)
	p.WriteBehind("large", text[:len(text)-1]+"!")
	p.replicate()
	parts.Equal(t, "skipped", p.backlog().Skipped, []string{"large"})
	p.WriteBehind("large", text)
	p.replicate()
	p.wantInClone(map[ledger.DocID]string{doc: text})
}
