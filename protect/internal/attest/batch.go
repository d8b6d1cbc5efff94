package attest

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/tree"
)

// An Outcome is what a batch has put into the histories, for those who watch.
type Outcome struct {
	Batch     ledger.BatchID // zero if there was nothing to store
	Began     time.Time      // by the system's clock, after the last change that it covers
	Findings  []Noted
	Removed   []ledger.Slot
	Restarted bool // a directory has started a new history
	// Arrivals are what has got a name, in a store that gathers signers' data anywhere.
	Arrivals []Arrival
}

// An Arrival is a file or directory that has come into a directory.
type Arrival struct {
	ledger.Target
	In ledger.DirID
}

// Noted is a finding on a name.
type Noted struct {
	Slot ledger.Slot
	Text string
}

// A batch takes drafts from settled to attested.
type batch struct {
	*Request
	tree   *tree.Tree
	ledger *ledger.Ledger

	picks     []queue.Pick
	displaced []objects.Staged
	verdicts  []objects.Verdict // of those
	changes   map[ledger.DirID][]evidence.Change
	restart   map[ledger.DirID]bool
	toWrap    []ledger.DocID // new documents whose scheme is NAW
	outcome   Outcome
	budget    budget
}

func newBatch(r *Request, picks []queue.Pick) *batch {
	return &batch{
		Request: r, tree: r.batcher.Tree, ledger: r.batcher.ledger, picks: picks,
		changes: map[ledger.DirID][]evidence.Change{}, restart: map[ledger.DirID]bool{},
	}
}

func (b *batch) run() (err error) {
	b.postponeDisplaced()
	if len(b.picks) > 0 {
		if err := b.sign(); err != nil {
			return err
		}
	}
	b.picks, b.displaced, err = b.tree.Queue.Freeze(b.picks)
	if err != nil {
		return err
	}
	defer b.tree.Queue.Thaw()
	began, previous := time.Now(), b.ledger.Last()
	for _, step := range []func() error{b.judgeDisplaced, b.describe, b.appendElements, b.addAttributes, b.ledger.Err, b.Send} {
		if err := step(); err != nil {
			return err
		}
	}
	if last := b.ledger.Last(); last != previous {
		b.outcome.Batch, b.outcome.Began = last, began
	}
	if len(b.toWrap) > 0 {
		b.batcher.Wrap(b.ctx, b.toWrap)
	}
	b.outcome.Restarted = len(b.restart) > 0
	b.batcher.Committed(b.outcome)
	b.batcher.background.forget(b.displaced)
	return b.tree.Queue.Finish(b.picks, b.displaced, b.verdicts)
}

func (b *batch) addAttributes() error {
	b.batcher.Describe(b.ctx, b.Batch, b.picks)
	return nil
}

func (b *batch) note(slot ledger.Slot, f drafts.Finding) {
	c := evidence.Change{Op: evidence.Noted, Name: slot.Name, Cause: evidence.Finding, Detail: f.Text}
	if !f.Lost.IsZero() {
		c.Ref = f.Lost[:]
	}
	b.changes[slot.Dir] = append(b.changes[slot.Dir], c)
	b.outcome.Findings = append(b.outcome.Findings, Noted{slot, f.Text})
}

// judgeDisplaced checks the bytes that the batch's changes have displaced.
func (b *batch) judgeDisplaced() error {
	b.verdicts = make([]objects.Verdict, len(b.displaced))
	InParallel(b.ctx, len(b.displaced), func(i int) { b.verdicts[i] = b.batcher.judge(b.ctx, b.displaced[i]) })
	for i, k := range b.displaced {
		if b.verdicts[i] != objects.Altered {
			continue
		}
		if places := b.ledger.Places(k.Doc); k.Slot.Name == "" && len(places) > 0 {
			k.Slot = places[0]
		}
		if k.Slot.Name != "" {
			b.note(k.Slot, drafts.Finding{Text: "tampered: its bytes had been changed behind the mount", Lost: k.Doc})
		}
	}
	return b.ctx.Err()
}

// describe works out the batch's documents, and each directory's changes.
func (b *batch) describe() error {
	var documents []queue.Pick
	seen, gathers := map[ledger.DocID]bool{}, b.tree.Book().GathersSigners()
	for _, p := range b.picks {
		d := p.Draft
		if d.Finding.Text != "" {
			b.note(p.Slot, d.Finding)
		}
		if p.Slot.Name == "" {
			if d.Force {
				b.restart[p.Slot.Dir] = true
			}
			b.begin(p.Slot.Dir)
			continue
		}
		changed, err := b.describeName(p)
		if err != nil {
			return err
		}
		if changed && gathers && d.Kind != "" {
			b.outcome.Arrivals = append(b.outcome.Arrivals, Arrival{d.Target, p.Slot.Dir})
		}
		if changed && d.Signed != nil && !seen[d.Doc] && !b.ledger.Has(d.Doc) {
			seen[d.Doc], documents = true, append(documents, p)
		}
	}
	for _, p := range documents {
		scheme := b.tree.Scheme(p.Slot.Dir)
		if scheme.Files == evidence.NAW {
			b.toWrap = append(b.toWrap, p.Draft.Doc)
		}
		b.AddDocument(p.Draft.Signed, scheme.FirstStructure(len(documents)))
	}
	return nil
}

func (b *batch) describeName(p queue.Pick) (changed bool, err error) {
	d, old := p.Draft, b.ledger.Entry(p.Slot).Target
	if d.Kind == "" {
		b.outcome.Removed = append(b.outcome.Removed, p.Slot)
	}
	if d.Recovered && d.Finding.Text == "" {
		if err := b.accountFor(p.Slot, old.Doc, d.Basis); err != nil {
			return false, err
		}
	}
	if old == d.Target && (!d.Force || old.Kind == "") && !b.returned(p) {
		return false, nil
	}
	c, err := b.changeTo(p.Slot.Name, d.Target, d.Signed)
	c.Cause, c.Detail = d.Cause, d.Detail
	b.credit(p)
	if d.Kind == "" {
		c.Op = evidence.Removed
	} else if old.Kind != "" {
		c.Op = evidence.Replaced
	}
	if d.Kind == evidence.KindFile && !d.Follows.IsZero() && d.Follows != old.Doc && (d.Follows != d.Doc || d.Cause != evidence.Renamed) {
		note := evidence.Change{Op: evidence.Noted, Name: p.Slot.Name, Cause: ledger.CauseFollows, Detail: d.Follows.String()}
		b.changes[p.Slot.Dir] = append(b.changes[p.Slot.Dir], note)
	}
	b.changes[p.Slot.Dir] = append(b.changes[p.Slot.Dir], c)
	if d.Kind == evidence.KindDirectory {
		b.begin(d.Dir)
	}
	return true, err
}

// appendElements signs an element for each directory that has changes.
func (b *batch) appendElements() error {
	for _, dir := range slices.SortedFunc(maps.Keys(b.changes), func(a, b ledger.DirID) int { return bytes.Compare(a[:], b[:]) }) {
		err := ledger.ErrLost
		if !b.restart[dir] {
			err = b.AppendElement(b.ledger.Sequence(dir), b.tree.Scheme(dir).Folders, b.changes[dir])
		}
		if errors.Is(err, ledger.ErrLost) {
			err = b.startAnew(dir)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// returned reports whether a directory is back under a name whose removal was
// never attested, while another name of it was. The history has to say so, since
// a directory is taken to be where it was last added.
func (b *batch) returned(p queue.Pick) bool {
	if p.Draft.Kind != evidence.KindDirectory {
		return false
	}
	last, _ := b.ledger.Folder(p.Draft.Dir)
	return last != p.Slot
}

// accountFor notes the loss of any of docs whose bytes are nowhere. The archive
// sets bytes aside before it changes them, so not even a crash explains that.
func (b *batch) accountFor(slot ledger.Slot, docs ...ledger.DocID) error {
	for _, doc := range slices.Compact(docs) {
		if !b.ledger.Has(doc) || b.ledger.Lost(doc) {
			continue
		}
		vanished, err := b.tree.Vanished(doc)
		if err != nil {
			return err
		} else if vanished {
			b.note(slot, drafts.Finding{Text: "tampered: it was changed or deleted behind the mount while mopsfs was not running", Lost: doc})
		}
	}
	return nil
}

// begin sees to it that a directory which has no sequence, or is to start a new
// one, gets an element even without changes.
func (b *batch) begin(dir ledger.DirID) {
	if _, has := b.changes[dir]; !has && (b.restart[dir] || b.ledger.Head(dir).Length == 0) {
		b.changes[dir] = nil
	}
}

// changeTo returns the change that adds t under a name.
func (b *batch) changeTo(name string, t ledger.Target, signed *ledger.Signed) (evidence.Change, error) {
	c := evidence.Change{Op: evidence.Added, Name: name, Kind: t.Kind}
	switch {
	case signed != nil:
		c.Ref = signed.Leaf
	case t.Kind == evidence.KindFile:
		doc, err := b.ledger.Document(t.Doc)
		if errors.Is(err, ledger.ErrLost) {
			c.Ref = t.Doc[:] // all that is left of it
			return c, nil
		} else if err != nil {
			return c, err
		}
		c.Ref, _ = doc.Leaf(0) // Document has checked it
	case t.Kind == evidence.KindDirectory:
		c.Ref = t.Dir[:]
	case t.Kind == evidence.KindSymlink:
		c.Ref = []byte(t.Link)
	}
	return c, nil
}

// startAnew replaces a sequence that cannot be added to by one that starts with
// the finding and with all that the directory holds.
func (b *batch) startAnew(dir ledger.DirID) error {
	changes := []evidence.Change{{Op: evidence.Noted, Cause: evidence.Finding, Detail: "the history before this was damaged, and is no longer proved"}}
	entries := b.ledger.Entries(dir)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		c, err := b.changeTo(name, entries[name].Target, nil)
		if err != nil {
			return err
		}
		c.Cause = evidence.Recovered
		changes = append(changes, c)
	}
	// The new history says again what the rules are, which the old one no longer proves.
	for _, r := range b.ledger.Rules() {
		if r.Slot().Dir == dir {
			changes = append(changes, evidence.Change{Op: evidence.Noted, Name: string(r.Name), Cause: r.Cause, Detail: string(r.Detail)})
		}
	}
	b.restart[dir] = true
	f := b.ledger.Sequence(dir)
	f.Elements = nil
	return b.AppendElement(f, b.tree.Scheme(dir).Folders, append(changes, b.changes[dir]...))
}
