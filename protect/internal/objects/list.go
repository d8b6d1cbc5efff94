package objects

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// This file says what is kept, and how much room that takes.

// An Object is a version that has been checked and kept.
type Object struct {
	Doc     ledger.DocID
	Away    bool
	Chunked bool
	Stat    unix.Stat_t
}

// Files returns each plain file, list and marker of a version that is away, as it
// is on the disk. It also notes whether an earlier run has left a sweep undone.
func (o *Objects) Files() (all []Object, err error) {
	err = disk.Walk(o.dir, objectsDir, func(at string, e disk.Entry) error {
		doc, _ := docOf(e.Name)
		suffix, ours := strings.CutPrefix(at, objectPath(doc))
		if suffix == markSuffix {
			o.jobs.sweepDue.Store(true)
		}
		if !ours || suffix != "" && suffix != awaySuffix && suffix != listSuffix {
			return nil
		}
		st, err := o.dir.Stat(at)
		if disk.Absent(err) {
			return nil
		} else if err == nil {
			all = append(all, Object{doc, suffix == awaySuffix, suffix == listSuffix, st})
		}
		return err
	})
	return all, err
}

// shares remembers which room List has put down to each version.
type shares struct {
	mu      sync.Mutex
	changes uint64 // of the jobs, when it was worked out
	bytes   map[ledger.DocID]int64
}

// List is Files, but the size of a version that is held as chunks is the room that
// it frees if those that came to objects before it have left.
func (o *Objects) List() ([]Object, error) {
	o.shares.mu.Lock()
	defer o.shares.mu.Unlock()
	changes := o.jobs.changes.Load()
	all, err := o.Files()
	if err != nil {
		return all, err
	}
	if o.shares.bytes == nil || o.shares.changes != changes {
		o.shares.bytes, err = o.shareOut(all)
		o.shares.changes = changes
	}
	for i, object := range all {
		if object.Chunked {
			all[i].Stat.Size += o.shares.bytes[object.Doc]
		}
	}
	return all, err
}

// shareOut puts each chunk down to the newest version that has it.
func (o *Objects) shareOut(all []Object) (map[ledger.DocID]int64, error) {
	left, err := o.ChunkRoom()
	if err != nil {
		return nil, err
	}
	lists := slices.DeleteFunc(slices.Clone(all), func(object Object) bool { return !object.Chunked })
	slices.SortFunc(lists, func(a, b Object) int { return cmp.Compare(b.Stat.Ctim.Nano(), a.Stat.Ctim.Nano()) })
	bytes := map[ledger.DocID]int64{}
	for _, object := range lists {
		list, _ := o.ChunksOf(object.Doc) // a check tells of one that cannot be read
		for _, ref := range list {
			bytes[object.Doc] += left[ref.ID]
			delete(left, ref.ID)
		}
	}
	return bytes, nil
}

// ChunkRoom returns the room that each chunk takes on the disk.
func (o *Objects) ChunkRoom() (map[chunk.ID]int64, error) {
	room := map[chunk.ID]int64{}
	return room, disk.Walk(o.dir, chunksDir, func(at string, e disk.Entry) error {
		st, err := o.dir.Stat(at)
		if id, ok := chunk.ParseID(e.Name); ok && err == nil {
			room[id] = st.Blocks * 512
		} else if err != nil && !disk.Absent(err) {
			return err
		}
		return nil
	})
}

// ChunksOf returns what a document's list names, unchecked: nothing if it has none.
func (o *Objects) ChunksOf(doc ledger.DocID) (chunk.List, error) {
	stored, err := disk.ReadFile(o.dir, listPath(doc))
	if disk.Absent(err) {
		return nil, nil
	}
	return chunk.SalvageList(stored), err
}

// Leftovers describes the files in objects and damaged that no version uses.
// They are never deleted: they may be all that is left of something.
func (o *Objects) Leftovers(used map[ledger.DocID]bool) (notes []string, err error) {
	for _, in := range [][2]string{{objectsDir, "no version refers to"}, {DamagedDir, "bytes that failed their check are set aside in"}} {
		err = errors.Join(err, disk.Walk(o.dir, in[0], func(at string, e disk.Entry) error {
			doc, _ := docOf(e.Name)
			ours := at == objectPath(doc) || at == objectPath(doc)+awaySuffix || at == listPath(doc)
			if at != markPath(doc) && (!used[doc] || !ours) {
				notes = append(notes, fmt.Sprintf("%s %q", in[1], disk.PrivateName+"/"+at))
			}
			return nil
		}))
	}
	return notes, err
}
