package objects

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"path"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// Staged is a file in staging that was taken for a document.
type Staged struct {
	Doc  ledger.DocID
	Slot ledger.Slot // where it was; zero if it is from an earlier run
	Size int64

	name      string
	overwrite *Overwrite // if there is that in place of a file
}

// NewStaged names a file that is to come to staging.
func NewStaged(doc ledger.DocID, slot ledger.Slot, size int64) Staged {
	return Staged{Doc: doc, Slot: slot, Size: size, name: stagedName(doc)}
}

func (k Staged) path() string { return StagingDir + "/" + k.name }

func stagedName(doc ledger.DocID) string { return doc.String() + "." + rand.Text()[:10] }

// Recover takes up what an earlier run left in staging. Live has the inodes of
// names that it was changing: a link to one of those was made too early.
func (o *Objects) Recover(live map[uint64]bool) error {
	entries, err := disk.List(o.dir, StagingDir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		st, err := o.dir.Stat(StagingDir + "/" + e.Name)
		if err != nil {
			return err
		}
		doc, ok := docOf(e.Name)
		unfinished := strings.HasSuffix(e.Name, disk.TemporarySuffix) || st.Nlink > 1 && live[o.store.Inode(&st)]
		if ok && !unfinished {
			o.staged = append(o.staged, Staged{Doc: doc, Size: st.Size, name: e.Name})
		} else if unfinished && !o.store.ReadOnly {
			if err := disk.RemoveAll(o.dir, StagingDir+"/"+e.Name); err != nil {
				return err
			}
		}
	}
	if o.store.ReadOnly {
		return nil
	}
	if err := disk.MakeDirs(o.dir, StagingDir); err != nil {
		return err
	}
	// That run may have been killed before it had synced what is now relied on.
	return errors.Join(o.dir.Sync(disk.Contents), disk.SyncDir(o.dir, StagingDir))
}

// Stage has fill write a file of about the given size, under a temporary name in
// staging, and returns that name.
func (o *Objects) Stage(size int64, fill func(disk.File) error) (string, error) {
	if err := o.ledger.Reserve(size); err != nil {
		return "", err
	}
	name := disk.TemporaryName()
	return name, disk.Create(o.dir, StagingDir+"/"+name, fill)
}

// StageCopy is Stage for a durable copy of a file.
func (o *Objects) StageCopy(source disk.File, size int64) (string, error) {
	return o.Stage(size, func(f disk.File) error { return disk.Copy(f, source) })
}

// InStaging calls use with the staging directory.
func (o *Objects) InStaging(use func(disk.File) error) error { return disk.In(o.dir, StagingDir, use) }

// Discard removes what has a name in staging. If it fails, the next start does.
func (o *Objects) Discard(name string) { _ = disk.RemoveAll(o.dir, StagingDir+"/"+name) }

// A Source is bytes that are to be kept as a document: a copy that StageCopy has
// made, or else the file itself, just before it loses its only name.
type Source struct {
	Staged
	Copy string
	File disk.File
}

// ErrNoLink means that a file itself cannot be kept, and has to be copied.
var ErrNoLink = errors.New("the file cannot be linked")

// Keep durably takes bytes into staging: all of them, or none.
func (o *Objects) Keep(sources []Source) (kept []Staged, err error) {
	if len(sources) == 0 {
		return nil, nil
	}
	err = o.InStaging(func(dir disk.File) error {
		for _, s := range sources {
			s.name = stagedName(s.Doc)
			kept = append(kept, s.Staged) // also if the call fails, as it may take effect
			if s.Copy != "" {
				if err := dir.Rename(s.Copy, dir, s.name, 0); err != nil {
					return err
				}
			} else if dir.Link(s.name, s.File) != nil {
				return ErrNoLink
			}
		}
		return dir.Sync(disk.Contents)
	})
	if err != nil {
		o.Unkeep(kept)
		return nil, err
	}
	o.Add(kept...)
	return kept, nil
}

// MoveIn renames a file into staging, as k. It syncs nothing, and Add must follow.
func (o *Objects) MoveIn(dir disk.File, name string, k Staged) error {
	return o.InStaging(func(staging disk.File) error { return dir.Rename(name, staging, k.name, 0) })
}

// Add notes that files have come to staging.
func (o *Objects) Add(list ...Staged) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.staged = append(o.staged, list...)
}

// Unkeep takes back a Keep, when the change that it was for did not happen.
func (o *Objects) Unkeep(kept []Staged) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, k := range kept {
		o.Discard(k.name)
	}
	o.staged = slices.DeleteFunc(o.staged, func(k Staged) bool { return slices.Contains(kept, k) })
}

// Waiting returns up to limit of the files in staging that ready accepts.
func (o *Objects) Waiting(limit int, ready func(Staged) bool) (list []Staged) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	for i := 0; i < len(o.staged) && len(list) < limit; i++ {
		if ready(o.staged[i]) {
			list = append(list, o.staged[i])
		}
	}
	return list
}

// Idle reports whether nothing waits in staging.
func (o *Objects) Idle() bool {
	o.mu.RLock()
	defer o.mu.RUnlock()
	return len(o.staged) == 0
}

// A Verdict says what a staged file has turned out to be.
type Verdict int

// The verdicts.
const (
	Unprovable Verdict = iota // the document's evidence is lost, or the file cannot be read
	Genuine                   // it is the document
	Altered                   // it was changed behind the mount
	Unneeded                  // the document was superseded before its batch, or is live again
)

// Judge reads a staged file and decides what it is. With an error it is Unprovable.
func (o *Objects) Judge(ctx context.Context, k Staged) (Verdict, error) {
	if k.overwrite != nil {
		return k.overwrite.judge(ctx)
	}
	doc, err := o.ledger.Document(k.Doc)
	if errors.Is(err, ledger.ErrLost) {
		if o.ledger.Has(k.Doc) || o.ledger.Findings().Incomplete || o.ledger.Err() != nil {
			return Unprovable, nil
		}
		return Unneeded, nil
	}
	if err == nil {
		err = o.matches(ctx, doc, k.path())
	}
	switch {
	case errors.Is(err, evidence.ErrChanged):
		return Altered, nil
	case err != nil:
		return Unprovable, err
	}
	return Genuine, nil
}

// Dispose moves files out of staging, each by its verdict.
func (o *Objects) Dispose(list []Staged, verdicts []Verdict) (failed error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	done := map[string]bool{}
	for i, k := range list {
		err := o.dispose(k, verdicts[i])
		if err != nil {
			if there, statErr := disk.Has(o.dir, k.path()); there || statErr != nil {
				failed = cmp.Or(failed, err)
				continue
			}
		}
		done[k.name] = true
	}
	o.staged = slices.DeleteFunc(o.staged, func(k Staged) bool { return done[k.name] })
	return failed
}

// slowToFree is the size above which removing a file may take long.
const slowToFree = 256 << 20

func (o *Objects) dispose(k Staged, v Verdict) error {
	if k.overwrite != nil {
		k.overwrite.End()
		return nil
	}
	to := objectPath(k.Doc)
	if k.Size > slowToFree && o.store.Local {
		// Whichever file goes is freed by its last close, with no lock held.
		for _, at := range []string{k.path(), to} {
			handle, _ := disk.OpenHandle(o.dir, at) // without one, it is freed at once
			defer func() { go disk.Drop(handle) }()
		}
	}
	switch v {
	case Unneeded:
		return disk.RemoveAll(o.dir, k.path())
	case Unprovable: // it may be the document, and a repaired journal would want it
		taken, err := disk.Has(o.dir, to)
		if err != nil {
			return err
		} else if taken {
			to = DamagedDir + "/" + k.name
		}
	case Altered:
		to = DamagedDir + "/" + k.name
	case Genuine:
		defer o.Offer(k.Doc, k.Size)
	}
	return o.move(k.path(), to)
}

// Recognise returns the document under whose ID the bytes of a file were set
// aside, in staging or as damaged, or zero if they were not.
func (o *Objects) Recognise(f disk.File, size int64) (ledger.DocID, error) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	var paths []string
	for _, k := range o.staged {
		if k.Size == size && k.overwrite == nil {
			paths = append(paths, k.path())
		}
	}
	err := disk.Walk(o.dir, DamagedDir, func(at string, _ disk.Entry) error {
		st, err := o.dir.Stat(at)
		if st.Size == size {
			paths = append(paths, at)
		}
		return err
	})
	if err != nil {
		return ledger.DocID{}, err
	}
	for _, at := range paths {
		doc, ok := docOf(path.Base(at))
		if !ok || !o.ledger.Has(doc) {
			continue
		}
		other, err := disk.OpenToRead(o.dir, at)
		if err != nil {
			return ledger.DocID{}, err
		}
		same, err := disk.Equal(f, other)
		disk.Drop(other)
		if same || err != nil && !disk.Unreadable(err) {
			return doc, err
		}
	}
	return ledger.DocID{}, nil
}
