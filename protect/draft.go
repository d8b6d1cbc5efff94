package protect

import (
	"crypto"
	"iter"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// A draft is what a name has come to hold through the archive since it was last
// attested. It is never changed, only replaced, so that whoever has worked on
// one without the lock can tell by its address whether it still stands.
type draft struct {
	ledger.Target // nothing, for a removal
	cause         evidence.Cause
	detail        string
	finding       finding
	recovered     bool // it comes from the intents of an earlier run
	insist        bool // attest it even if the name is attested to hold the same
	mending       bool // it is a repair, of a name that should hold the same already

	inode   uint64
	touched time.Time
	open    bool // a writer has changed the file and not closed it

	// Of bytes that are not attested:
	basis   ledger.DocID   // the document they were, and may turn out still to be
	digest  *written       // what is known without reading them
	signed  *ledger.Signed // once they are; Target.Doc is then its ID
	problem error          // why they could not be signed
}

// A finding is tampering that the history is to keep.
type finding struct {
	text string
	lost ledger.DocID // the version whose bytes it cost, if any
}

// written is the size at which a file was closed and, if it was written from
// start to end, its digest.
type written struct {
	hash   crypto.Hash
	digest []byte
	size   int64
}

var newBytes = ledger.Target{Kind: evidence.KindFile}

func kindOf(mode uint32) evidence.Kind {
	switch mode & unix.S_IFMT {
	case unix.S_IFREG:
		return evidence.KindFile
	case unix.S_IFDIR:
		return evidence.KindDirectory
	case unix.S_IFLNK:
		return evidence.KindSymlink
	}
	return "" // devices, pipes and sockets hold nothing to attest
}

// drafts holds the drafts of a store. One with an empty name is about the
// directory itself.
type drafts struct {
	byDir map[ledger.DirID]map[string]*draft
	count int
}

func (m *drafts) get(slot ledger.Slot) *draft { return m.byDir[slot.Dir][slot.Name] }

// set replaces a draft, or with nil removes it.
func (m *drafts) set(slot ledger.Slot, d *draft) {
	names := m.byDir[slot.Dir]
	m.count -= len(names)
	switch {
	case d == nil:
		if delete(names, slot.Name); len(names) == 0 {
			delete(m.byDir, slot.Dir)
		}
	case names == nil:
		if m.byDir == nil {
			m.byDir = map[ledger.DirID]map[string]*draft{}
		}
		names = map[string]*draft{slot.Name: d}
		m.byDir[slot.Dir] = names
	default:
		names[slot.Name] = d
	}
	m.count += len(names)
}

func (m *drafts) all() iter.Seq2[ledger.Slot, *draft] {
	return func(yield func(ledger.Slot, *draft) bool) {
		for dir, names := range m.byDir {
			for name, d := range names {
				if !yield(ledger.Slot{Dir: dir, Name: name}, d) {
					return
				}
			}
		}
	}
}

// current returns what a name should hold now. The caller holds mu, as for all
// that follows.
func (s *Store) current(slot ledger.Slot) ledger.Target {
	if d := s.drafts.get(slot); d != nil {
		return d.Target
	}
	return s.ledger.Entry(slot).Target
}

// guarded reports whether a change to a name could later pass for tampering.
func (s *Store) guarded(slot ledger.Slot) bool {
	return s.inFlight[slot] || s.ledger.Entry(slot).Kind != ""
}

// temporary reports whether a thing of the given kind goes unprotected at slot.
func (s *Store) temporary(slot ledger.Slot, kind evidence.Kind) bool {
	return kind == "" || kind != evidence.KindDirectory && s.ignore.match(slot.Name) != "" && !s.guarded(slot)
}

// put gives a name a new draft, which keeps any finding of the one before.
func (s *Store) put(slot ledger.Slot, d draft) {
	s.shape++
	if old := s.drafts.get(slot); old != nil && d.finding.text == "" {
		d.finding = old.finding
	}
	if slot.Name != "" && s.temporary(slot, d.Kind) {
		d = draft{cause: d.cause, detail: d.detail, finding: d.finding, recovered: d.recovered, basis: d.basis}
		if d.finding.text == "" && !s.guarded(slot) {
			s.drafts.set(slot, nil)
			return
		}
	}
	if d.touched.IsZero() {
		d.touched = time.Now()
		s.activity = d.touched
	}
	s.drafts.set(slot, &d)
	if d.Kind == evidence.KindDirectory {
		s.setFolder(d.Dir, folder{slot: slot})
	}
	s.enter(slot.Dir)
	signal(s.wake)
	s.use()
}

// vanished returns the finding for a name that should hold something, and that
// the archive is about to change although the disk shows otherwise.
func vanished(expected ledger.Target, found evidence.Kind) finding {
	switch {
	case expected.Kind == "" || expected.Kind == found:
		return finding{}
	case found == "":
		return finding{"missing: it had been deleted behind the mount", expected.Doc}
	}
	return finding{"tampered: it had been replaced by a " + string(found) + " behind the mount", expected.Doc}
}
