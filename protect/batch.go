package protect

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

const (
	// batchLimit caps the drafts in a batch, and so the memory it takes and the
	// time to rebuild its tree for one status.
	batchLimit = 1 << 13
	// elementLimit caps those of one directory, since a status checks the whole
	// element that gave the file its name.
	elementLimit = 1 << 11
)

// exclusively runs work while no other batch is being made.
func (s *Store) exclusively(ctx context.Context, work func() error) error {
	if s.options.ReadOnly {
		return errors.New("the store is open read-only")
	}
	select {
	case s.batching <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-s.batching }()
	if err := s.refresh(false); err != nil {
		return err
	}
	return work()
}

// flush attests the closed drafts that have settled or that hurry accepts, as
// one batch for each kind of attester. Hurry is called under mu. It returns the
// failure of a batch that hurry has a part in.
func (s *Store) flush(ctx context.Context, hurry func(ledger.Slot, *draft) bool) error {
	var failed, others error
	err := s.exclusively(ctx, func() error {
		for _, by := range s.attestersInUse() {
			b := &batch{
				round: s.newRound(ctx, s.hash(), by), reread: map[ledger.Slot]bool{},
				changes: map[ledger.DirID][]evidence.Change{}, restart: map[ledger.DirID]bool{},
			}
			if err := b.run(hurry); b.hurried {
				failed = cmp.Or(failed, err)
			} else {
				others = cmp.Or(others, err)
			}
		}
		return nil
	})
	if ctx.Err() == nil {
		s.setTrouble(cmp.Or(err, failed, others))
	}
	return cmp.Or(err, failed)
}

func (b *batch) run(hurry func(ledger.Slot, *draft) bool) error {
	defer b.land()
	if b.pick(hurry); len(b.picks) > 0 {
		if err := b.store.seal(b.ctx, b.picks, b.Hash()); err != nil {
			return err
		}
	}
	b.freeze()
	if err := b.describe(); err != nil {
		return err
	}
	if err := b.commit(); err != nil {
		return err
	}
	// These are protected as they are, and stay so if the notary fails now.
	if _, err := b.store.rechain(b.ctx, b.toWrap, nil, func(_ ledger.DocID, err error) { b.store.warn(err) }); err != nil {
		b.store.warn(err)
	}
	return b.finish()
}

// noted is a finding that a batch puts into a history.
type noted struct {
	slot ledger.Slot
	text string
}

// A batch takes drafts from settled to attested.
type batch struct {
	*round
	picks   []pick
	hurried bool
	noted   []noted
	toWrap  []rechaining // new documents whose scheme is NAW
	staged  []staged
	reread  map[ledger.Slot]bool
	changes map[ledger.DirID][]evidence.Change
	restart map[ledger.DirID]bool
}

func (b *batch) pick(hurry func(ledger.Slot, *draft) bool) {
	s, now := b.store, time.Now()
	s.mu.RLock()
	defer s.mu.RUnlock()
	var directories []pick
	wanted := false
	for slot, d := range s.drafts.all() {
		if d.open || s.scheme(slot.Dir).Attester != b.by {
			continue
		}
		hurried := hurry(slot, d)
		ready := hurried || s.settled(d, now) && !s.placeholder(slot, d)
		if b.hurried, wanted = b.hurried || hurried, wanted || ready; d.Kind == evidence.KindDirectory || slot.Name == "" {
			directories = append(directories, pick{slot: slot, draft: d})
		} else if ready {
			b.picks = append(b.picks, pick{slot: slot, draft: d})
		}
	}
	if !wanted {
		return
	}
	b.picks = oldest(b.picks)
	// Every directory goes along, so that nothing is attested in one that is not.
	b.picks = append(b.picks, directories...)
	slices.SortFunc(b.picks, func(a, b pick) int {
		return cmp.Or(bytes.Compare(a.slot.Dir[:], b.slot.Dir[:]), cmp.Compare(a.slot.Name, b.slot.Name))
	})
}

// oldest returns as many picks as the limits allow.
func oldest(picks []pick) []pick {
	if len(picks) <= elementLimit {
		return picks
	}
	slices.SortFunc(picks, func(a, b pick) int { return a.draft.touched.Compare(b.draft.touched) })
	taken := map[ledger.DirID]int{}
	picks = slices.DeleteFunc(picks, func(p pick) bool {
		taken[p.slot.Dir]++
		return taken[p.slot.Dir] > elementLimit
	})
	return picks[:min(len(picks), batchLimit)]
}

// freeze drops the picks that were changed while they were sealed. From here
// on the others count as attested: a change first sets their bytes aside.
func (b *batch) freeze() {
	s := b.store
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight = make(map[ledger.Slot]bool, len(b.picks))
	frozen := b.picks[:0]
	for _, p := range b.picks {
		if s.drafts.get(p.slot) != p.draft {
			continue
		}
		if p.next != nil {
			p.draft, b.reread[p.slot] = p.next, p.next.problem == nil
			s.drafts.set(p.slot, p.next)
		}
		if p.draft.problem == nil {
			frozen, s.inFlight[p.slot] = append(frozen, p), true
		}
	}
	b.picks = frozen
	// What is in a directory waits if the directory itself has slipped away.
	b.picks = slices.DeleteFunc(b.picks, func(p pick) bool {
		above, _ := s.ancestors(p.slot.Dir)
		return slices.ContainsFunc(above, func(slot ledger.Slot) bool {
			d := s.drafts.get(slot)
			if d == nil || s.inFlight[slot] || d.Kind != evidence.KindDirectory {
				return false
			}
			_, attested := s.ledger.Folder(d.Dir)
			return !attested
		})
	})
	carried := map[ledger.DocID]bool{}
	if len(s.staged) > 0 {
		for _, d := range s.drafts.all() {
			carried[d.Doc] = d.signed != nil && !s.ledger.Has(d.Doc)
		}
	}
	for _, k := range s.staged {
		if (s.inFlight[k.slot] || s.drafts.get(k.slot) == nil) && !carried[k.doc] && len(b.staged) < batchLimit {
			b.staged = append(b.staged, k)
		}
	}
}

func (b *batch) land() {
	b.store.mu.Lock()
	defer b.store.mu.Unlock()
	b.store.inFlight = nil
}

func (b *batch) note(slot ledger.Slot, cause evidence.Cause, f finding) {
	c := evidence.Change{Op: evidence.Noted, Name: slot.Name, Cause: cause, Detail: f.text}
	if !f.lost.IsZero() {
		c.Ref = f.lost[:]
	}
	b.changes[slot.Dir] = append(b.changes[slot.Dir], c)
	b.noted = append(b.noted, noted{slot, f.text})
}

// judgeStaged checks the bytes that the batch's changes have displaced.
func (b *batch) judgeStaged() error {
	s := b.store
	inParallel(b.ctx, len(b.staged), func(i int) {
		verdict, err := s.judge(b.staged[i])
		if b.staged[i].verdict = verdict; err != nil {
			b.staged[i].verdict = unprovable
			s.warn(err)
		}
	})
	for _, k := range b.staged {
		if k.verdict != altered {
			continue
		}
		if places := s.ledger.Places(k.doc); k.slot.Name == "" && len(places) > 0 {
			k.slot = places[0]
		}
		if k.slot.Name != "" {
			b.note(k.slot, evidence.Finding, finding{"tampered: its bytes had been changed behind the mount", k.doc})
		}
	}
	return b.ctx.Err()
}

// describe works out the batch's documents and each directory's element.
func (b *batch) describe() error {
	s := b.store
	if err := b.judgeStaged(); err != nil {
		return err
	}
	var documents []pick
	seen := map[ledger.DocID]bool{}
	for _, p := range b.picks {
		d := p.draft
		if d.finding.text != "" {
			b.note(p.slot, evidence.Finding, d.finding)
		}
		if p.slot.Name == "" {
			if d.insist {
				b.restart[p.slot.Dir] = true
			}
			b.begin(p.slot.Dir)
			continue
		}
		old := s.ledger.Entry(p.slot).Target
		if d.recovered && d.finding.text == "" {
			b.accountFor(p.slot, old.Doc, d.basis)
		}
		if old == d.Target && (!d.insist || old.Kind == "") && !b.returned(p) {
			continue
		}
		c := s.changeTo(p.slot.Name, d.Target, d.signed)
		if c.Cause, c.Detail = d.cause, d.detail; d.Kind == "" {
			c.Op = evidence.Removed
		} else if old.Kind != "" {
			c.Op = evidence.Replaced
		}
		b.changes[p.slot.Dir] = append(b.changes[p.slot.Dir], c)
		if d.Kind == evidence.KindDirectory {
			b.begin(d.Dir)
		}
		if d.signed != nil && !seen[d.Doc] && !s.ledger.Has(d.Doc) {
			seen[d.Doc], documents = true, append(documents, p)
		}
	}
	for _, p := range documents {
		structure := s.schemeOf(p.slot.Dir).Files
		if structure == evidence.NAW {
			b.toWrap = append(b.toWrap, rechaining{id: p.draft.Doc, to: structure, by: b.by})
		}
		b.AddDocument(p.draft.signed, firstStructure(structure, len(documents)))
	}
	for _, dir := range slices.SortedFunc(maps.Keys(b.changes), func(a, b ledger.DirID) int { return bytes.Compare(a[:], b[:]) }) {
		err := ledger.ErrLost
		if !b.restart[dir] {
			err = b.appendElement(s.ledger.Sequence(dir), s.schemeOf(dir).Folders, b.changes[dir])
		}
		if errors.Is(err, ledger.ErrLost) {
			err = b.startAnew(dir)
		}
		if err != nil {
			return err
		}
	}
	return s.ledger.Err()
}

// returned reports whether a directory is back under a name whose removal was
// never attested, while another name of it was. The history has to say so, since
// a directory is taken to be where it was last added.
func (b *batch) returned(p pick) bool {
	if p.draft.Kind != evidence.KindDirectory {
		return false
	}
	last, _ := b.store.ledger.Folder(p.draft.Dir)
	return last != p.slot
}

// accountFor notes the loss of any of docs whose bytes are nowhere. The archive
// sets bytes aside before it changes them, so not even a crash explains that.
func (b *batch) accountFor(slot ledger.Slot, docs ...ledger.DocID) {
	s := b.store
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, doc := range slices.Compact(docs) {
		if !s.ledger.Has(doc) || s.ledger.Lost(doc) {
			continue
		}
		_, _, err := s.locate(doc)
		for other, d := range s.drafts.all() {
			if err == nil || d.basis == doc && d.Target == newBytes && !s.inFlight[other] {
				err = nil // it may yet turn out to be there
				break
			}
		}
		if errors.Is(err, errNoBytes) {
			b.note(slot, evidence.Finding, finding{"tampered: it was changed or deleted behind the mount while mopsfs was not running", doc})
		}
	}
}

// firstStructure returns the structure of a new document's first chain, given
// its scheme's and how many documents came together.
func firstStructure(wanted evidence.Structure, together int) evidence.Structure {
	if wanted == evidence.MTS || wanted != evidence.AS && together > 1 {
		return evidence.MTS
	}
	return evidence.AS
}

// begin sees to it that a directory has a sequence, even while it is empty.
func (b *batch) begin(dir ledger.DirID) {
	if _, has := b.changes[dir]; !has && b.store.ledger.Head(dir).Length == 0 {
		b.changes[dir] = nil
	}
}

// changeTo returns the change that adds t under a name.
func (s *Store) changeTo(name string, t ledger.Target, signed *ledger.Signed) evidence.Change {
	c := evidence.Change{Op: evidence.Added, Name: name, Kind: t.Kind}
	switch {
	case signed != nil:
		c.Ref = signed.Leaf
	case t.Kind == evidence.KindFile:
		c.Ref = t.Doc[:] // all that is left of it if its record is lost
		if doc, err := s.ledger.Document(t.Doc); err == nil {
			c.Ref, _ = doc.Leaf(0) // Document has checked it
		}
	case t.Kind == evidence.KindDirectory:
		c.Ref = t.Dir[:]
	case t.Kind == evidence.KindSymlink:
		c.Ref = []byte(t.Link)
	}
	return c
}

// startAnew replaces a sequence that cannot be added to by one that starts with
// the finding and with all that the directory holds.
func (b *batch) startAnew(dir ledger.DirID) error {
	s := b.store
	changes := []evidence.Change{{Op: evidence.Noted, Cause: evidence.Finding, Detail: "the history before this was damaged, and is no longer proved"}}
	entries := s.ledger.Entries(dir)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		c := s.changeTo(name, entries[name].Target, nil)
		c.Cause = evidence.Recovered
		changes = append(changes, c)
	}
	b.restart[dir] = true
	f := s.ledger.Sequence(dir)
	f.Elements = nil
	return b.appendElement(f, s.schemeOf(dir).Folders, append(changes, b.changes[dir]...))
}

// finish drops the drafts that are now attested, and clears up after them.
func (b *batch) finish() error {
	s := b.store
	for _, n := range b.noted {
		if n.slot.Name != "" {
			s.sighted(n.slot, verdict("", evidence.Tampered, n.text)) // unless a status has, before it was dealt with
		}
		s.watch.setName(n.slot, false)
	}
	if len(b.restart) > 0 {
		s.verdicts.clear()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range b.picks {
		if d := s.drafts.get(p.slot); d == p.draft {
			s.drafts.set(p.slot, nil)
			if d.Kind == "" {
				s.watch.setName(p.slot, false)
			}
		} else if d != nil && d.finding.text != "" && d.finding == p.draft.finding {
			next := *d
			next.finding = finding{} // it is in the history now
			s.drafts.set(p.slot, &next)
		}
	}
	var failed error
	disposed := map[string]bool{}
	for _, k := range b.staged {
		err := s.dispose(k, b.reread)
		disposed[k.name], failed = err == nil || errors.Is(err, fs.ErrNotExist), cmp.Or(failed, err)
	}
	s.staged = slices.DeleteFunc(s.staged, func(k staged) bool { return disposed[k.name] })
	return errors.Join(failed, s.rewriteIntents())
}
