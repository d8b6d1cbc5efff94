package attrs

import (
	"math/rand/v2"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// A linked is a file with several names, as far as they have been read.
type linked struct {
	id    ledger.InodeID
	names map[ledger.Slot]bool
}

// inodeOf returns the inode number of a file that has several names, or zero.
func (r *Recorder) inodeOf(o *observed) uint64 {
	if o.target.Kind != evidence.KindFile || o.stat.Nlink < 2 {
		return 0
	}
	return r.tree.Disk.Inode(&o.stat)
}

// withHardLinks adds to readings those of the other names of the same files, which
// a change through one name changes too. It returns the ID of each such file.
func (r *Recorder) withHardLinks(readings []*observed) ([]*observed, map[*observed]ledger.InodeID) {
	byInode := map[uint64][]*observed{}
	for _, o := range readings {
		if inode := r.inodeOf(o); inode != 0 {
			byInode[inode] = append(byInode[inode], o)
		}
	}
	if len(byInode) == 0 {
		return readings, nil
	}
	all, ids := map[ledger.Subject]*observed{}, map[*observed]ledger.InodeID{}
	for _, o := range readings {
		all[o.subject()] = o
	}
	for inode, own := range byInode {
		id, live := r.readNames(inode, own)
		for _, o := range live {
			all[o.subject()], ids[o] = o, id
		}
		for _, o := range own {
			ids[o] = id
		}
	}
	readings = make([]*observed, 0, len(all))
	for _, o := range all {
		readings = append(readings, o)
	}
	return readings, ids
}

// readNames returns the ID of a file, and a new reading of each attested name that
// it is known to have.
func (r *Recorder) readNames(inode uint64, own []*observed) (ledger.InodeID, []*observed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	file := r.links[inode]
	if file == nil {
		file = &linked{names: map[ledger.Slot]bool{}}
		r.links[inode] = file
	}
	candidates, docs := map[ledger.Slot]bool{}, map[ledger.DocID]bool{}
	for slot := range file.names {
		candidates[slot] = true
	}
	for _, o := range own {
		candidates[o.slot], docs[o.target.Doc] = true, true
	}
	for doc := range docs { // a new link has the document of the name that it was made from
		for _, slot := range r.ledger.Places(doc) {
			candidates[slot] = true
		}
	}
	var c cursor
	defer c.close()
	var live []*observed
	names, survives := map[ledger.Slot]bool{}, false
	for slot := range candidates {
		st, err := r.tree.Stat(slot)
		if err != nil || st.Ino != inode {
			continue
		}
		names[slot], survives = true, survives || file.names[slot]
		if o := r.lookAttested(&c, slot); o != nil {
			live = append(live, o)
		}
	}
	if !survives { // it is new to us, or its number has gone to another file
		delete(r.taken, file.id)
		file.id = r.chooseID(live)
		r.taken[file.id] = true
	}
	file.names = names
	return file.id, live
}

// chooseID returns the ID that one of a file's names is recorded with, unless
// another file has taken that, as after a copy that kept no hard links.
func (r *Recorder) chooseID(names []*observed) ledger.InodeID {
	for _, o := range names {
		last, _ := r.ledger.Attributes(o.subject()) // without a record it has no ID
		if last.Inode != 0 && !r.taken[last.Inode] {
			return last.Inode
		}
	}
	return ledger.InodeID(rand.Uint64() | 1)
}
