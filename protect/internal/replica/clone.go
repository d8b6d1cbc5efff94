package replica

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// Clone fills the store that BeginClone has made, and unless it is a drill makes the
// source its replica. It returns what it could not bring back.
func (c *Copier) Clone(ctx context.Context, from Source, checker *check.Checker, progress func(done int)) (failed []string, err error) {
	others := c.sources()
	c.cloning = true
	k := &cloning{Copier: c, from: from, ctx: ctx, progress: progress, made: map[ledger.DirID]bool{}, proved: map[ledger.DocID]bool{}}
	if err := k.journal(); err != nil {
		return nil, err
	}
	k.in, err = checker.Inspect(ctx, check.Options{Depth: check.Read})
	if err != nil {
		return nil, err
	}
	store := c.tree.Disk
	for _, step := range []func() error{
		func() error { return attrs.BeginClone(c.tree) }, k.survey, k.findUnrecorded, k.directories,
		func() error { return c.ledger.Documents(0, k.document) },
		k.keepUnproved, k.attributes,
		func() error { return store.SyncAll(store.Top) },
		func() error { return k.keepReplicas(others) },
		func() error { return store.Private.Remove(CloningFile, 0) },
		func() error { return store.Private.Sync(disk.Contents) },
	} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return k.failed, nil
}

type cloning struct {
	*Copier
	from     Source
	replica  *replica
	in       *check.Inspection
	ctx      context.Context
	progress func(int)

	damagedJournal bool
	cut            bool // the journal's end is lost
	made           map[ledger.DirID]bool
	proved         map[ledger.DocID]bool // kept only if the journal is damaged
	done           int
	failed         []string
}

func (k *cloning) fail(path string, err error) {
	k.failed = append(k.failed, fmt.Sprintf("%s: %v", path, err))
}

// journal brings back the journal, which then tells which replica the source is.
func (k *cloning) journal() (err error) {
	s := state{Place: k.from.place}
	unknown, err := k.open(s)
	if err != nil {
		return err
	}
	end, err := k.mendJournal(k.ctx, unknown, true)
	if err != nil {
		return err
	} else if end == 0 {
		return errors.New("the replica has no journal: it was never filled, or has lost it")
	}
	k.failed = k.ledger.Findings().List()
	// A store takes a broken end for what a crash left. In a replica it is a loss.
	k.cut = k.ledger.End() < end
	if k.cut {
		k.fail("the end of the journal", errors.New("the replica's copy is damaged or unfinished"))
	}
	k.damagedJournal = k.cut || k.ledger.Findings().Incomplete
	if original := k.from.original; uint64(k.ledger.Next()) <= original.Records {
		k.fail("the latest changes", fmt.Errorf("the replica is behind %s", original.Path))
	}
	s.ID, err = k.trueID(k.ctx, k.from.found)
	if err != nil {
		return err
	} else if s.ID == (ledger.ReplicaID{}) {
		_, _ = rand.Read(s.ID[:]) // never fails
	}
	k.replica, err = k.open(s)
	if err != nil {
		return err
	}
	return k.setMembers([]*replica{k.replica})
}

// survey looks at what the replica holds.
func (k *cloning) survey() error { return k.surveyPacks(k.ctx, k.replica) }

// keepReplicas tells the home of the clone's replicas.
func (k *cloning) keepReplicas(others []*replica) error {
	if !k.ledger.IsDrill() {
		_ = k.look(k.ctx, k.replica) // else its first round does, and says what is wrong
	}
	members, err := k.join(k.replica.current(), k.from, others)
	if err != nil {
		return err
	}
	k.cloning = false
	if len(members) == 0 {
		k.members.Store(&members)
		return nil
	}
	return k.setMembers(members)
}

// directories makes the directories and links. Damage to a directory's history is
// reported, and costs only the names that it has taken.
func (k *cloning) directories() error {
	for queue := []ledger.DirID{k.ledger.Root()}; len(queue) > 0 && k.ctx.Err() == nil; queue = queue[1:] {
		id := queue[0]
		if st := k.in.History(evidence.KindDirectory, id); !st.Intact && k.ledger.Head(id).Length > 0 {
			k.fail(k.tree.Path(ledger.Slot{Dir: id}), errors.New(st.Reason))
		}
		k.made[id] = true
		for name, e := range k.ledger.Entries(id) {
			what := disk.New{Mode: unix.S_IFLNK, Target: e.Link}
			if e.Kind == evidence.KindDirectory {
				what.Mode = unix.S_IFDIR | 0o700
			}
			if rules.Reserved(name) || e.Kind == evidence.KindFile || k.made[e.Dir] {
				continue
			}
			placed, err := k.place(ledger.Slot{Dir: id, Name: name}, func(dir disk.File) error {
				err := dir.Make(name, what)
				if !errors.Is(err, unix.EEXIST) { // from an earlier try
					return err
				}
				return nil
			})
			if err != nil {
				return err
			} else if placed && e.Kind == evidence.KindDirectory {
				queue = append(queue, e.Dir)
			}
		}
	}
	return k.ctx.Err()
}

func (k *cloning) attributes() error {
	failed, err := attrs.FinishClone(k.ctx, k.tree, k.cut)
	k.failed = append(k.failed, failed...)
	return err
}

// place has put give something its name. A name that this disk cannot have is a
// failure of that one alone.
func (k *cloning) place(slot ledger.Slot, put func(dir disk.File) error) (placed bool, err error) {
	err = k.tree.Spellable(slot)
	if err == nil {
		err = disk.In(k.tree.Disk.Top, k.tree.Path(ledger.Slot{Dir: slot.Dir}), put)
	}
	if disk.Refused(err) || errors.Is(err, unix.ENOENT) {
		k.fail(k.tree.Path(slot), err)
		return false, nil
	}
	return err == nil, err
}

// document puts a document under each name that holds it, or else in objects.
func (k *cloning) document(id ledger.DocID, _ journal.Position) error {
	k.done++
	if k.progress != nil {
		k.progress(k.done)
	}
	copy, has := k.copyIn(k.replica, id)
	if k.ledger.Purged(id) || !has && k.tree.Gone(id) {
		return k.ctx.Err()
	}
	doc, err := k.provedDocument(id)
	switch {
	case err != nil:
	case !has:
		err = errors.New("the replica had not got it yet")
	case k.lost(id):
		err = errors.New("the replica has lost it")
	default:
		err = k.bring(doc, copy)
		if !layout.IsLoss(err) {
			return err
		}
	}
	k.fail(k.tree.PathOfDocument(id), err)
	return k.ctx.Err()
}

func (k *cloning) provedDocument(id ledger.DocID) (*ledger.Document, error) {
	doc, err := k.ledger.Document(id)
	if err != nil {
		return nil, err
	}
	if result, _ := k.in.Verifier.Record(doc.Record, nil, k.home.Now()); !result.Intact {
		return nil, errors.New(result.Reason)
	}
	if k.damagedJournal {
		k.proved[id] = true
	}
	return doc, nil
}

func (k *cloning) lost(id ledger.DocID) bool {
	damaged, _ := k.damagedDocuments(k.replica) // else reading it tells
	return damaged[id]
}

func (k *cloning) bring(doc *ledger.Document, copy ledger.Copy) error {
	kept, live := k.tree.Objects, false
	for _, slot := range k.ledger.Places(doc.ID) {
		if !k.made[slot.Dir] || k.ledger.Entry(slot).Doc != doc.ID || rules.Reserved(slot.Name) {
			continue
		}
		name, err := kept.Download(k.ctx, doc, false)
		if err != nil {
			return err
		}
		placed, err := k.place(slot, func(dir disk.File) error {
			return kept.InStaging(func(staging disk.File) error { return staging.Rename(name, dir, slot.Name, 0) })
		})
		if !placed {
			kept.Discard(name)
		}
		if err != nil {
			return err
		}
		live = live || placed
	}
	_, isData := k.ledger.GatheredFor(doc.ID)
	switch {
	case live:
		return nil
	case k.replica.current().Limit > 0 && !k.damagedJournal && !isData:
		return kept.MarkAway(k.ledger.AsLastRecorded(copy))
	}
	name, err := kept.Download(k.ctx, doc, false)
	if err != nil {
		return err
	}
	if err := kept.Put(name, doc.ID); err != nil {
		return err
	}
	kept.Shrink(k.ctx, doc.ID)
	return nil
}
