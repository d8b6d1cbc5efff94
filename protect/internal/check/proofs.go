package check

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect/internal/cache"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/status"
)

// largeFile is the size above which a status may rest on an earlier reading.
const largeFile = 64 << 20

// results are those that many statuses share.
type results struct {
	elements  cache.Cache[verdictKey, checkedElement]
	sequences cache.Cache[verdictKey, evidence.Result]

	mu       sync.Mutex
	readings map[readingKey]reading // of large files, and of any that failed
}

// A verdictKey holds all that a cached verdict depends on.
type verdictKey struct {
	dir        ledger.DirID
	element    int
	verifier   *evidence.Verifier
	generation int
	last       ledger.BatchID
	minute     int64
	asListed   bool
}

type checkedElement struct {
	evidence.Result
	names map[string]ledger.Target
}

type readingKey struct {
	doc   ledger.DocID
	inode uint64
}

// A reading is the outcome of verifying a file's bytes.
type reading struct {
	size    int64
	ctime   unix.Timespec
	at      time.Time
	failure *evidence.Result // nil if the bytes were right
}

// Forget drops the verdicts on histories that are cached.
func (c *Checker) Forget() {
	c.cache.elements.Clear()
	c.cache.sequences.Clear()
}

func (c *results) lastReading(doc ledger.DocID, st *unix.Stat_t) (reading, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r, ok := c.readings[readingKey{doc, st.Ino}]
	return r, ok && r.size == st.Size && r.ctime == st.Ctim
}

func (c *results) setReading(doc ledger.DocID, st *unix.Stat_t, r reading) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.readings) > 1<<16 {
		clear(c.readings)
	}
	if r.failure != nil || st.Size > largeFile {
		c.readings[readingKey{doc, st.Ino}] = r
	} else {
		delete(c.readings, readingKey{doc, st.Ino})
	}
}

const changedReason = "its bytes were changed behind the mount: they are not those that were attested"

// document verifies a document against the file that st describes.
func (in *Inspection) document(id ledger.DocID, st *unix.Stat_t, content evidence.Content) status.Status {
	doc, err := in.ledger.Document(id)
	if err != nil {
		return in.unavailable(evidence.KindFile, err)
	}
	out := status.Status{Kind: evidence.KindFile, Origin: doc.Origin, Replica: in.Copied(id)}
	now := in.home.Now()
	last, known := in.cache.lastReading(id, st)
	// Only on a local disk does the change time show every change.
	if in.Depth == Predict || in.Depth == Read && known && st.Size > largeFile && in.tree.Disk.Local {
		content = nil
	}
	if !known || content != nil {
		last = reading{size: st.Size, ctime: st.Ctim, at: now.Truncate(time.Second)}
	}
	out.Result, err = in.Verifier.Record(doc.Record, content, now)
	if damage, ok := errors.AsType[*objects.DamageError](err); ok {
		out.Result, _ = in.Verifier.Record(doc.Record, nil, now)
		out.Result = unproved(out.Result, evidence.Tampered, damage.Error())
		return out
	} else if err != nil {
		return unreadable(evidence.KindFile, err)
	}
	if out.Reason == evidence.ErrChanged.Error() || content == nil && st.Size != doc.Size {
		out.Result = unproved(out.Result, evidence.Tampered, changedReason)
	}
	switch {
	case content != nil:
		if !out.Intact {
			last.failure = new(out.Result)
		}
		in.cache.setReading(id, st, last)
		in.stamps.noteReading(id, st, out.Result)
	case last.failure != nil:
		out.Result = *last.failure
	}
	if st.Size > largeFile {
		out.LastRead = last.at
	}
	if out.State == evidence.Protected && in.ledger.Returned(doc) {
		out.Reason = strings.TrimSuffix("it was purged, and has come back from a backup: purge it again; "+out.Reason, "; ")
	}
	return out
}

// entry checks that the element which the index names does put e at slot.
func (in *Inspection) entry(slot ledger.Slot, e ledger.Entry) status.Status {
	key := verdictKey{dir: slot.Dir, element: e.Element, verifier: in.Verifier, generation: in.ledger.Generation()}
	checked, err := in.cache.elements.Get(key, func() (checkedElement, int, error) {
		f := in.ledger.Sequence(slot.Dir)
		if err := f.Load(e.Element); err != nil {
			return checkedElement{}, 0, err
		}
		changes := f.Elements[e.Element].Changes
		c := checkedElement{in.Verifier.Entry(&f.Sequence, e.Element), make(map[string]ledger.Target, len(changes))}
		for _, change := range changes {
			if change.Op != evidence.Noted {
				c.names[change.Name] = ledger.TargetOf(change)
			}
		}
		return c, len(changes) + 8, nil
	})
	if err == nil && checked.names[slot.Name] != e.Target {
		err = errIndex
	}
	if err != nil {
		return in.unavailable(e.Kind, err)
	}
	return status.Status{Result: checked.Result}
}

var errIndex = errors.New(`the index does not match the signed history: unmount and run "mopsfs fsck --rebuild"`)

// History verifies a directory's history, and the index against it. That is the
// proof of the directory and of the symbolic links in it; kind says which is meant.
func (in *Inspection) History(kind evidence.Kind, dir ledger.DirID) status.Status {
	now := in.home.Now()
	// A link may be as young as the last change to a name.
	asListed := in.summary || kind == evidence.KindSymlink
	key := verdictKey{dir, 0, in.Verifier, in.ledger.Generation(), in.ledger.Last(), now.Unix() / 60, asListed}
	verify := func() (r evidence.Result, weight int, err error) {
		f, entries, err := in.ledger.Snapshot(dir)
		if err != nil {
			return r, 0, err
		}
		if asListed {
			r, _ = in.Verifier.Listing(&f.Sequence, now)
		} else {
			r = in.Verifier.Sequence(&f.Sequence, now)
		}
		if r.Intact {
			r, err = in.names(r, f, entries)
		} else {
			r.Reason = "its history: " + r.Reason
		}
		return r, 1, cmp.Or(in.ledger.Err(), err)
	}
	r, err := in.cache.sequences.Get(key, verify)
	if err == nil && r.State == evidence.Protected && !now.Before(r.ValidUntil) {
		r, _, err = verify()
	}
	if err != nil {
		return in.unavailable(kind, err)
	}
	return status.Status{Kind: kind, Result: r}
}

// names holds the index and the documents to a history whose verdict is r.
func (in *Inspection) names(r evidence.Result, f *ledger.Folder, entries map[string]ledger.Entry) (evidence.Result, error) {
	listing := f.Listing()
	if !maps.EqualFunc(listing, entries, func(c evidence.Change, e ledger.Entry) bool { return ledger.TargetOf(c) == e.Target }) {
		return unproved(r, evidence.Tampered, errIndex.Error()), nil
	}
	left, err := f.CheckRebindings(listing, in.Depth == Reread)
	if left > 0 && r.Reason == "" {
		r.Reason = fmt.Sprintf(`only an older hash ties %d of its files to their names: run "mopsfs renew --hash %s"`, left, info.HashName(r.Hash))
	}
	return r, err
}
