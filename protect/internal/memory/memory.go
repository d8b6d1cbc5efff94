// Package memory is what a home remembers of its stores. Whoever can write a store
// can put an older copy in its place, so whatever must outlast that is kept here:
// how far the journal went, which rules were in force, and what was purged.
//
// It also has the key that tags what the home writes to a store, and tells a store
// from a drill of it. The ledger decides what is remembered, and when.
package memory

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
)

// A Store is what a home knows of a store. It lies where whoever can write
// the store cannot change it.
type Store struct {
	Path  []byte       `json:"path"` // where it was last used; bytes, as a path need not be UTF-8
	Index []byte       `json:"index,omitempty"`
	Head  journal.Head `json:"head"`
	Epoch uint64       `json:"epoch"` // intents from before this are void
	// Accepted is the damage that someone has accepted. A journal says so too,
	// but its word counts only for a home that meets it for the first time.
	Accepted []journal.Damage `json:"accepted,omitempty"`
	// Rules are those in force at Head, so that damage to the journal lifts none.
	Rules []Rule `json:"rules,omitempty"`
	// Pending are the rules that bind, and are not in the journal yet.
	Pending []Rule `json:"pending,omitempty"`
	// Closed is the fingerprint of journal and index when the store was last
	// closed in good order. While they match it, neither needs checking.
	Closed string `json:"closed,omitempty"`
}

// A Home is the directory in which a home keeps its memories.
type Home struct {
	path string
	dir  disk.File // nil if there is none, and none may be made
}

// Open opens the memories of the home at path, for use with a store. It makes their
// directory unless the store is read-only.
func Open(store *disk.Store, path string) (h *Home, err error) {
	const name = "stores"
	if !store.ReadOnly {
		top, err := store.Open(path)
		if err != nil {
			return nil, err
		}
		defer disk.Drop(top)
		if err := errors.Join(disk.MakeDirs(top, name), top.Sync(disk.Contents)); err != nil {
			return nil, err
		}
	}
	h = &Home{path: filepath.Join(path, name)}
	h.dir, err = store.Open(h.path)
	if store.ReadOnly && disk.Absent(err) {
		err = nil
	}
	return h, err
}

// Close releases the directory.
func (h *Home) Close() { disk.Drop(h.dir) }

// read returns a file's bytes, or nil if there is no such file.
func (h *Home) read(name string) ([]byte, error) {
	if h.dir == nil {
		return nil, nil
	}
	b, err := disk.ReadFile(h.dir, name)
	if errors.Is(err, unix.ENOENT) {
		err = nil
	}
	return b, err
}

// Recall returns what is known of the store with a name: zero if nothing is.
func (h *Home) Recall(name string) (m Store, err error) {
	b, err := h.read(memoryFile(name))
	if b != nil && err == nil {
		err = json.Unmarshal(b, &m)
	}
	if err != nil {
		return m, fmt.Errorf("reading %s/%s (removing it gives up noticing a rollback until now): %w", h.path, memoryFile(name), err)
	}
	return m, nil
}

// Save durably replaces what is known of the store with a name.
func (h *Home) Save(name string, m Store) error {
	b, err := json.Marshal(m)
	if err == nil {
		err = disk.WriteFile(h.dir, memoryFile(name), append(b, '\n'))
	}
	if err != nil {
		return fmt.Errorf("recording the store's head in the home: %w", err)
	}
	return nil
}

// StoreAt returns the ID of the store that the home has at a path, if any: the
// given one if it was last used there, or else the one that was seen there last.
func (h *Home) StoreAt(path, given string) (id string, err error) {
	if m, err := h.Recall(given); h.dir == nil || err != nil {
		return "", err
	} else if string(m.Path) == path {
		return given, nil
	}
	entries, err := disk.List(h.dir, ".")
	var newest int64
	for _, e := range entries {
		candidate, ok := strings.CutSuffix(e.Name, ".json")
		if !ok {
			continue
		}
		b, readErr := h.read(e.Name)
		st, statErr := h.dir.Stat(e.Name)
		var m Store
		switch err := errors.Join(readErr, statErr); {
		case err != nil && !errors.Is(err, unix.EACCES):
			return "", err
		case json.Unmarshal(b, &m) != nil || string(m.Path) != path: // a damaged one is for its own store to report
		case id == "" || st.Mtim.Nano() > newest:
			id, newest = candidate, st.Mtim.Nano()
		}
	}
	return id, err
}

// Key returns the secret with which the home tags what it writes to stores.
// Without create, a home that has none gets one that matches nothing.
func (h *Home) Key(create bool) ([]byte, error) {
	const name = "key"
	key, err := h.read(name)
	if key != nil || err != nil {
		return key, err
	}
	if !create {
		return []byte(rand.Text()), nil
	}
	// Of two processes that get here at once, the first to name its key wins.
	mine := disk.TemporaryName()
	if err := disk.Create(h.dir, mine, disk.Holding([]byte(rand.Text()))); err != nil {
		return nil, err
	}
	err = disk.RenameNew(h.dir, mine, h.dir, name)
	if errors.Is(err, unix.EEXIST) {
		err = h.dir.Remove(mine, 0)
	}
	if err := errors.Join(err, h.dir.Sync(disk.Contents)); err != nil {
		return nil, err
	}
	return h.read(name)
}
