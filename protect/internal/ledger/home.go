package ledger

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

// A memory is what a home knows of a store. It lies where whoever can write
// the store cannot change it.
type memory struct {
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

// A home is the directory in which a home keeps its memories.
type home struct {
	path string
	dir  disk.File // nil if there is none, and none may be made
}

func openHome(store *disk.Store, path string) (h *home, err error) {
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
	h = &home{path: filepath.Join(path, name)}
	h.dir, err = store.Open(h.path)
	if store.ReadOnly && disk.Absent(err) {
		err = nil
	}
	return h, err
}

// read returns a file's bytes, or nil if there is no such file.
func (h *home) read(name string) ([]byte, error) {
	if h.dir == nil {
		return nil, nil
	}
	b, err := disk.ReadFile(h.dir, name)
	if errors.Is(err, unix.ENOENT) {
		err = nil
	}
	return b, err
}

func (h *home) recall(id string) (m memory, err error) {
	b, err := h.read(memoryFile(id))
	if b != nil && err == nil {
		err = json.Unmarshal(b, &m)
	}
	if err != nil {
		return m, fmt.Errorf("reading %s/%s (removing it gives up noticing a rollback until now): %w", h.path, memoryFile(id), err)
	}
	return m, nil
}

func (h *home) save(id string, m memory) error {
	b, err := json.Marshal(m)
	if err == nil {
		err = disk.WriteFile(h.dir, memoryFile(id), append(b, '\n'))
	}
	if err != nil {
		return fmt.Errorf("recording the store's head in the home: %w", err)
	}
	return nil
}

// storeAt returns the ID of the store that the home has at a path, if any: the
// given one if it was last used there, or else the one that was seen there last.
func (h *home) storeAt(path, given string) (id string, err error) {
	if m, err := h.recall(given); h.dir == nil || err != nil {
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
		var m memory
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

// key returns the secret with which the home tags what it writes to stores.
// Without create, a home that has none gets one that matches nothing.
func (h *home) key(create bool) ([]byte, error) {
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
