// Package usage adds up what takes the room in a store. It reads no file's bytes,
// and changes nothing. While the store is in use, its sums are of no one moment.
package usage

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/status"
)

// largest is how many names a survey lists.
const largest = 10

// A Survey is the room that is taken at and below a name.
type Survey struct {
	status.Usage

	tree     *tree.Tree
	top      ledger.Slot
	versions []version // of the whole store
	chunks   map[chunk.ID]int64
	names    map[string]*status.NameUsage // those with versions, until they are ranked
	links    map[uint64]bool              // the inodes with several names that are counted
}

// A version is one of which the store keeps something.
type version struct {
	objects.Object
	slot    ledger.Slot // a name at or below the top; zero if it has had none there
	current bool
}

// Take surveys what is at and below a slot.
func Take(ctx context.Context, t *tree.Tree, top ledger.Slot) (*Survey, error) {
	s := &Survey{tree: t, top: top, names: map[string]*status.NameUsage{}, links: map[uint64]bool{}}
	s.Path, s.Largest = t.Path(top), []status.NameUsage{}
	for _, step := range []func(context.Context) error{s.findVersions, s.addVersions, s.addLive, s.addPrivate} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	for _, name := range s.names { // which have no file now
		s.rank(*name)
	}
	s.TotalBytes = s.LiveBytes + s.VersionBytes + s.CurrentBytes
	if top.Name == "" {
		s.TotalBytes += s.JournalBytes + s.IndexBytes + s.OtherBytes
	}
	return s, t.Ledger.Err()
}

func room(st *unix.Stat_t) int64 { return st.Blocks * 512 }

func (s *Survey) findVersions(ctx context.Context) error {
	all, err := s.tree.Objects.Files()
	if err != nil {
		return err
	}
	for i := 0; i < len(all) && ctx.Err() == nil; i++ {
		if _, isData := s.tree.Ledger.GatheredFor(all[i].Doc); isData {
			continue // it counts with the rest of the private directory
		}
		v := version{Object: all[i]}
		for _, slot := range s.tree.Ledger.Places(v.Doc) {
			here := s.tree.Current(slot).Doc == v.Doc
			if s.tree.Under(slot, s.top) && (v.slot.Name == "" || here) {
				v.slot = slot
			}
			v.current = v.current || here
		}
		s.versions = append(s.versions, v)
	}
	s.chunks, err = s.tree.Objects.ChunkRoom()
	return cmp.Or(ctx.Err(), err)
}

// roomOf returns the room of a version and of those of its chunks that are not
// counted yet, and counts them.
func (s *Survey) roomOf(v version, counted map[chunk.ID]bool) int64 {
	total := room(&v.Stat)
	if !v.Chunked {
		return total
	}
	list, _ := s.tree.Objects.ChunksOf(v.Doc) // a check tells of one that cannot be read
	for _, ref := range list {
		if !counted[ref.ID] {
			counted[ref.ID], total = true, total+s.chunks[ref.ID]
		}
	}
	return total
}

// addVersions counts the old versions first, so that a current one has only what it adds.
func (s *Survey) addVersions(ctx context.Context) error {
	counted := map[chunk.ID]bool{}
	for _, current := range []bool{false, true} {
		for _, v := range s.versions {
			if v.current == current && v.slot.Name != "" && ctx.Err() == nil {
				s.addVersion(v, s.roomOf(v, counted))
			}
		}
	}
	return ctx.Err()
}

func (s *Survey) addVersion(v version, bytes int64) {
	if v.Away {
		if !v.current {
			s.Away++
		}
		return
	}
	at := s.tree.Path(v.slot)
	if s.names[at] == nil {
		s.names[at] = &status.NameUsage{Path: at}
	}
	s.names[at].VersionBytes += bytes
	if v.current {
		s.CurrentBytes += bytes
		return
	}
	whole := bytes
	if v.Chunked {
		whole, _ = s.tree.Ledger.Size(v.Doc) // or it counts for nothing
	}
	s.names[at].Versions++
	s.Versions, s.VersionBytes, s.WholeBytes = s.Versions+1, s.VersionBytes+bytes, s.WholeBytes+whole
}

// walk visits what is at and below a path, directories too, but for one path. What
// is gone by then, or closed to this user, takes no room.
func walk(ctx context.Context, dir disk.File, at, except string, visit func(path string, st *unix.Stat_t)) error {
	if at == except {
		return nil
	}
	st, err := dir.Stat(at)
	var entries []disk.Entry
	if err == nil {
		visit(at, &st)
	}
	if err == nil && disk.IsDir(&st) {
		entries, err = disk.List(dir, at)
	}
	if disk.Absent(err) || errors.Is(err, unix.EACCES) {
		return nil
	}
	for i := 0; err == nil && i < len(entries); i++ {
		err = walk(ctx, dir, path.Join(at, entries[i].Name), except, visit)
	}
	return cmp.Or(err, ctx.Err())
}

func (s *Survey) addLive(ctx context.Context) error {
	return walk(ctx, s.tree.Disk.Top, s.Path, disk.PrivateName, func(at string, st *unix.Stat_t) {
		bytes := room(st)
		if disk.IsDir(st) {
			s.LiveBytes += bytes
			return
		}
		if inode := s.tree.Disk.Inode(st); st.Nlink > 1 && inode != 0 {
			if s.links[inode] {
				bytes = 0
			}
			s.links[inode] = true
		}
		s.Files, s.LiveBytes = s.Files+1, s.LiveBytes+bytes
		name := cmp.Or(s.names[at], &status.NameUsage{Path: at})
		name.LiveBytes = bytes
		delete(s.names, at)
		s.rank(*name)
	})
}

// rank lists a name if it is among the largest so far.
func (s *Survey) rank(name status.NameUsage) {
	i, _ := slices.BinarySearchFunc(s.Largest, name, func(a, b status.NameUsage) int {
		return cmp.Or(cmp.Compare(b.LiveBytes+b.VersionBytes, a.LiveBytes+a.VersionBytes), cmp.Compare(a.Path, b.Path))
	})
	s.Largest = slices.Insert(s.Largest, i, name)
	s.Largest = s.Largest[:min(len(s.Largest), largest)]
}

// addPrivate counts the rest of the store's private directory.
func (s *Survey) addPrivate(ctx context.Context) error {
	private := s.tree.Disk.Private
	entries, err := disk.List(private, ".")
	for i := 0; err == nil && i < len(entries); i++ {
		sum := &s.OtherBytes
		switch entries[i].Name {
		case journal.Dir:
			sum = &s.JournalBytes
		case ledger.IndexDir:
			sum = &s.IndexBytes
		}
		err = walk(ctx, private, entries[i].Name, "", func(_ string, st *unix.Stat_t) { *sum += room(st) })
	}
	counted := map[chunk.ID]bool{}
	for _, v := range s.versions {
		s.OtherBytes -= s.roomOf(v, counted)
	}
	s.OtherBytes = max(s.OtherBytes, 0) // a version may have gone meanwhile
	return err
}

// Freed returns what purging some versions would free at and below the name: their
// own files, and the chunks that no other version in the store needs.
func (s *Survey) Freed(purged map[ledger.DocID]ledger.Slot) (f status.Freed) {
	if len(purged) == 0 {
		return f
	}
	var going []version
	counted, docs := map[chunk.ID]bool{}, map[ledger.DocID]bool{}
	for _, v := range s.versions {
		if _, goes := purged[v.Doc]; goes && v.slot.Name != "" {
			going, docs[v.Doc] = append(going, v), true
		} else {
			s.roomOf(v, counted)
		}
	}
	for _, v := range going {
		f.Bytes += s.roomOf(v, counted)
	}
	f.Versions = len(docs)
	return f
}
