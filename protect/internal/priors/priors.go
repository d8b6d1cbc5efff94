// Package priors lets a file keep the date of a proof that is copied in beside it.
//
// Such a proof waits as a plain, unprotected file, NAME.mops.unused. If it is there
// when NAME is signed, and holds for those bytes, it goes into the signature as at an
// import. If NAME is attested already, it is drafted again. Only once that is attested
// is the proof removed, so a crash costs nothing, and one that cannot be used stays
// where its owner sees it.
package priors

import (
	"context"
	"errors"
	"maps"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// A Matcher knows the proofs that wait. It is safe for concurrent use.
type Matcher struct {
	// Removed is told the path of each proof that has been used.
	Removed func(path string)
	// Refused is told of a proof that cannot be used, at most once a minute.
	Refused func(path, reason string)

	tree *tree.Tree
	home *ca.Home
	wake chan struct{}

	settling    sync.Mutex
	lastRefused time.Time // guarded by settling

	count   atomic.Int64 // of waiting, so that other files take no lock
	mu      sync.Mutex
	waiting map[ledger.Slot]outcome // by the slot of the file
}

// An outcome is what became of a proof when it was last tried.
type outcome struct {
	of     attempt
	reason string
}

// An attempt is all that an outcome depends on, but for rules and the disk.
type attempt struct {
	inode    uint64
	size     int64
	changed  unix.Timespec
	doc      ledger.DocID
	fileTime unix.Timespec // of its last change, as by a repair
	verifier *evidence.Verifier
}

// New returns a matcher that knows of no proof yet.
func New(t *tree.Tree, home *ca.Home) *Matcher {
	return &Matcher{
		Removed: func(string) {}, Refused: func(string, string) {},
		tree: t, home: home, wake: make(chan struct{}, 1), waiting: map[ledger.Slot]outcome{},
	}
}

func proofOf(file ledger.Slot) ledger.Slot {
	return ledger.Slot{Dir: file.Dir, Name: file.Name + rules.UnusedSuffix}
}

// Note is told of names that have appeared, and remembers those of proofs.
func (m *Matcher) Note(slot ledger.Slot) {
	name, isProof := strings.CutSuffix(slot.Name, rules.UnusedSuffix)
	if !isProof || !ledger.ValidName(name) || m.tree.Disk.ReadOnly {
		return
	}
	m.mu.Lock()
	m.waiting[ledger.Slot{Dir: slot.Dir, Name: name}] = outcome{}
	m.count.Store(int64(len(m.waiting)))
	m.mu.Unlock()
	m.Wake()
}

// Wake says that a file or a proof may have changed.
func (m *Matcher) Wake() {
	if m.count.Load() == 0 {
		return
	}
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

func (m *Matcher) last(file ledger.Slot) (o outcome, waits bool) {
	if m.count.Load() == 0 {
		return o, false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	o, waits = m.waiting[file]
	return o, waits
}

// Reason says why the proof at slot, or the one for the file at slot, has not been
// used. It is empty if there is none, or it has not been tried.
func (m *Matcher) Reason(slot ledger.Slot) string {
	slot.Name = strings.TrimSuffix(slot.Name, rules.UnusedSuffix)
	o, _ := m.last(slot)
	return o.reason
}

// Run settles the proofs whenever something has changed, until ctx ends.
func (m *Matcher) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.wake:
		}
		start := time.Now()
		m.Settle(ctx)
		attest.Sleep(ctx, max(50*time.Millisecond, 4*time.Since(start))) // many may wait
	}
}

// Settle removes the proofs that have been used, and drafts again the attested
// files whose proofs came after them. It reports whether any such file is to be attested.
func (m *Matcher) Settle(ctx context.Context) (pending bool) {
	m.settling.Lock()
	defer m.settling.Unlock()
	m.mu.Lock()
	all := maps.Clone(m.waiting)
	m.mu.Unlock()
	for file, before := range all {
		if ctx.Err() != nil {
			break
		}
		after := m.settle(ctx, file, before)
		waits := m.record(file, after)
		pending = pending || waits && after.reason == ""
	}
	return pending
}

// record keeps the outcome, or forgets a proof that is gone. It looks under the lock,
// so that one which comes anew is noted afterwards.
func (m *Matcher) record(file ledger.Slot, o outcome) (waits bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.waiting[file] = o
	_, err := m.tree.Stat(proofOf(file))
	waits = !disk.Absent(err) && !m.tree.Removed(file.Dir)
	if !waits {
		delete(m.waiting, file)
	}
	m.count.Store(int64(len(m.waiting)))
	return waits
}

func (m *Matcher) settle(ctx context.Context, file ledger.Slot, before outcome) outcome {
	proof, v := m.tree.Look(proofOf(file), false), m.tree.Look(file, false)
	verifier, err := m.home.Verifier()
	now := attempt{proof.Stat.Ino, proof.Stat.Size, proof.Stat.Ctim, v.Entry.Doc, v.Stat.Ctim, verifier}
	switch {
	case proof.Err != nil || !proof.Temporary || err != nil: // one that is a document is left alone
		return outcome{}
	case v.Draft != nil && v.Draft.Kind == evidence.KindFile:
		return outcome{of: before.of}
	case v.Err != nil || v.Temporary || v.Stat.Mode&unix.S_IFMT != unix.S_IFREG:
		return outcome{reason: "there is no file of that name to protect; it waits for one. A bundle is imported as a whole, through .mops/import"}
	case v.Entry.Doc.IsZero(): // it is yet to be adopted
		return outcome{}
	case before.of == now && before.reason != "":
		return before
	}
	err = m.use(ctx, file, v.Entry.Doc, proof, before.of == now)
	switch {
	case err == nil:
		return outcome{of: now}
	case errors.Is(err, tree.ErrInUse) || proof.Writers > 0 || ctx.Err() != nil:
		return outcome{}
	}
	if time.Since(m.lastRefused) > time.Minute && err.Error() != before.reason {
		m.lastRefused = time.Now()
		m.Refused(proof.Path, err.Error())
	}
	if _, final := errors.AsType[refusal](err); !final {
		now = attempt{} // it is tried again
	}
	return outcome{now, err.Error()}
}

// use deals with the proof for a file that is attested to hold doc. With again, the
// file has been drafted for this very proof before.
func (m *Matcher) use(ctx context.Context, file ledger.Slot, id ledger.DocID, proof *tree.Snapshot, again bool) error {
	doc, err := m.tree.Ledger.Document(id)
	if err != nil {
		return err
	}
	_, err = m.judge(ctx, file, doc.Digests())
	switch {
	case errors.Is(err, errUsed):
		return m.remove(proofOf(file), proof)
	case err != nil:
		return err
	case again:
		return refusal("it could not be put into the file's signature")
	}
	if err := m.checkUnchanged(ctx, file, doc); err != nil {
		return err
	}
	return m.tree.Redraft(file, id)
}

func (m *Matcher) remove(slot ledger.Slot, judged *tree.Snapshot) error {
	dir, err := m.tree.Parent(slot)
	if err != nil {
		return err
	}
	v := m.tree.Look(slot, false)
	if v.Writers > 0 || v.Stat.Ino != judged.Stat.Ino || v.Stat.Ctim != judged.Stat.Ctim {
		m.Wake()
		return tree.ErrInUse
	}
	var nobody ledger.Users
	if err := dir.As(nobody).Remove(slot.Name, 0); err != nil {
		return err
	}
	m.Removed(v.Path)
	return nil
}
