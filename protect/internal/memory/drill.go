package memory

import (
	"crypto/rand"
	"path/filepath"
	"strings"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
)

// A drill is a clone that was made to rehearse a restore. It has the ID of its
// original, so the home knows it under a name of its own: that ID, drillInfix and
// a random part. DrillFile, in its private directory, holds the name.
const (
	DrillFile  = "drill"
	drillInfix = ".drill-"
)

// memoryFile returns where the home keeps its memory of the store with a name.
// That of a drill is left out where the home's stores are listed.
func memoryFile(name string) string {
	if strings.Contains(name, drillInfix) {
		return name
	}
	return name + ".json"
}

// NameOf returns the name of a store with the given ID. Whoever can write a
// store can mark it as a drill, to hide a rollback. So the mark counts only if the
// home has made it, and never at the original's path.
func (h *Home) NameOf(store *disk.Store, id string) (string, error) {
	mark, err := disk.ReadFile(store.Private, DrillFile)
	if disk.Absent(err) {
		return id, nil
	} else if err != nil {
		return "", err
	}
	name := string(mark)
	if !strings.HasPrefix(name, id+drillInfix) || !schema.ValidName(name) || len(name) > 128 {
		return id, nil
	}
	original, err := h.Recall(id)
	if err != nil || string(original.Path) == store.Path {
		return id, err
	}
	known, err := h.read(name)
	if known == nil {
		return id, err
	}
	return name, err
}

// MarkDrill makes a drill of the store with the given private directory and ID,
// while it is being cloned.
func MarkDrill(private disk.File, homePath, id string) error {
	name := id + drillInfix + rand.Text()
	h, err := Open(&disk.Store{Open: disk.OpenDir}, homePath)
	if err != nil {
		return err
	}
	defer h.Close()
	if err := h.Save(name, Store{}); err != nil {
		return err
	}
	return disk.WriteFile(private, DrillFile, []byte(name))
}

// An Original is where a home last saw a store, and how far its journal went.
type Original struct {
	Path    string
	Records uint64
}

// FindOriginal returns the store with an ID if it is still where a home last saw
// it, and otherwise the zero Original.
func FindOriginal(homePath, id string) (Original, error) {
	h, err := Open(&disk.Store{Open: disk.OpenDir, ReadOnly: true}, homePath)
	if err != nil {
		return Original{}, err
	}
	defer h.Close()
	m, err := h.Recall(id)
	if err != nil || len(m.Path) == 0 || storeID(string(m.Path)) != id {
		return Original{}, err
	}
	return Original{string(m.Path), m.Head.Number}, nil
}

// storeID returns the ID of the store at a path, if one can be read there.
func storeID(path string) string {
	private, err := disk.OpenDir(filepath.Join(path, disk.PrivateName))
	if err != nil {
		return ""
	}
	defer disk.Drop(private)
	identity, _ := journal.ReadIdentity(private)
	return identity.ID
}
