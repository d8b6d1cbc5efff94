package ca

import (
	"slices"
	"time"
)

// A Backup says whether a home that is lost now could be restored.
type Backup struct {
	// Made is when the last backup was made. It is zero if none is on record.
	Made time.Time
	// Due says what a restore would lack, in clauses such as "the home has a new
	// root". It is empty if no backup is due, as in a home that only verifies.
	Due []string
	// Urgent is whether the user should be told of Due unasked. That is always so
	// once there has been a backup. Before, it takes a replica or a second root.
	Urgent bool
}

// backupNote is what the home remembers of its last backup.
type backupNote struct {
	Made  time.Time `json:"made"`
	Holds inventory `json:"holds"`
}

// Backup compares the home with its last backup. What a restored home can make
// or learn again does not count: leaves, fresh CRLs, and how far stores have got.
func (h *Home) Backup() (Backup, error) {
	note, err := h.backup.Get()
	if err != nil {
		note = new(backupNote) // a new backup mends it
	}
	now, err := h.inventory()
	if err != nil {
		return Backup{}, err
	}
	b := Backup{Made: note.Made}
	if b.Made.IsZero() {
		if len(now[ownRoots]) > 0 || len(now[replicaPlaces]) > 0 {
			b.Due, b.Urgent = []string{"no backup of the home is on record"}, len(now[ownRoots]) > 1 || len(now[replicaPlaces]) > 0
		}
		return b, nil
	}
	if len(now[encryptedPlaces]) == 0 {
		delete(now, replicaKeys) // a restore needs none
	}
	for _, c := range backupChanges {
		if now.exceeds(note.Holds, c.kind) {
			b.Due = append(b.Due, c.added)
		}
		if c.removed != "" && note.Holds.exceeds(now, c.kind) {
			b.Due = append(b.Due, c.removed)
		}
	}
	b.Due = slices.Compact(b.Due)
	b.Urgent = len(b.Due) > 0
	return b, nil
}

// backupChanges are the changes that make a backup due, in words.
var backupChanges = []struct {
	kind           inventoryKind
	added, removed string
}{
	{ownRoots, "the home has a new root or issuing key", ""},
	{ownIntermediates, "the home has a new root or issuing key", ""},
	{serviceKeys, "a log, witness or policy server has a new key", ""},
	{trusted, "more is trusted", "trust was withdrawn"},
	{removedAuthorities, "trust was withdrawn", "more is trusted"},
	{revocations, "a certificate was revoked", ""},
	{replicaPlaces, "a replica has a new address", ""},
	{replicaKeys, "it lacks the key of an encrypted replica", ""},
}

// BeginBackup is called before the home's files are copied. Once the copy is on
// stable storage, finish records it. What changes in between counts as not in it.
func (h *Home) BeginBackup() (finish func(made time.Time) error, err error) {
	holds, err := h.inventory()
	if err != nil {
		return nil, err
	}
	return func(made time.Time) error {
		return h.UpdateFile(backupFile, func([]byte) ([]byte, error) { return printJSON(&backupNote{made.UTC(), holds}) })
	}, nil
}

const backupFile = "backup.json"
