package index

import (
	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
)

// Badger writes through memory maps, where a full disk is not an error but the
// end of the process. So the index lives on disk only where maps are dependable
// and there is ample room, and moves to memory before there is not.
const (
	headroom    = 96 << 20
	roomToClose = 4 * memTableSize
	spareFiles  = 64
)

// A Place is where an index is while it is on disk.
type Place struct {
	traits  disk.Traits
	parent  disk.File // nil if there is none
	name    string
	outside string // the path of parent, if that is not the store's private directory
}

// Inside returns the place with a name in a store's private directory.
func Inside(store *disk.Store, name string) Place {
	return Place{traits: store.Traits, parent: store.Private, name: name}
}

// Outside returns the place with a name in the directory at path, which it makes
// unless the store is read-only. The place must be released, even after an error.
func Outside(store *disk.Store, path, name string) (p Place, err error) {
	p = Place{name: name, outside: path}
	if !store.ReadOnly {
		if err := disk.MakePath(path); err != nil {
			return p, err
		}
	}
	p.parent, err = store.Open(path)
	if err == nil {
		p.traits, err = disk.TraitsOf(p.parent)
	}
	if store.ReadOnly {
		return p, nil // it can be built in memory
	}
	return p, err
}

// Path returns the path that Outside was given, or "" for a place in the store.
func (p Place) Path() string { return p.outside }

// Release closes what Outside has opened.
func (p Place) Release() {
	if p.outside != "" {
		disk.Drop(p.parent)
	}
}

// Usable reports whether memory maps are dependable there.
func (p Place) Usable() bool { return p.traits.SharedMaps }

// Free returns how many bytes its disk has left.
func (p Place) Free() int64 { return disk.RoomOn(p.parent).Bytes }

// HasRoom reports whether there is still ample room after n more bytes.
func (p Place) HasRoom(n int64) bool {
	room := disk.RoomOn(p.parent)
	return room.Bytes-n > headroom && room.Files > spareFiles
}

// Fingerprint changes whenever anything touches the index's files.
func (p Place) Fingerprint() (disk.Fingerprint, error) { return p.traits.Fingerprint(p.parent, p.name) }

// Clear removes the index that is there, if any.
func (p Place) Clear() error { return disk.RemoveAll(p.parent, p.name) }

// Create returns an empty index in a place that is clear.
func (p Place) Create(tableSize int64) (*Index, error) {
	if err := disk.MakeDirs(p.parent, p.name); err != nil {
		return nil, err
	}
	return p.Open(false, tableSize)
}

// Open opens the index that is there.
func (p Place) Open(readOnly bool, tableSize int64) (*Index, error) {
	if err := p.spareDescriptors(); err != nil {
		return nil, err
	}
	dir, err := p.parent.Open(p.name, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	return open(dir, readOnly, tableSize)
}

// spareDescriptors fails unless this process can open as many files as Badger
// starts with. For want of one, that would end it.
func (p Place) spareDescriptors() error {
	for range 16 {
		f, err := p.parent.Open(p.name, unix.O_PATH, 0)
		if err != nil {
			return err
		}
		defer disk.Drop(f)
	}
	return nil
}
