package replica_test

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/replica"
	parts "mopsfs/protect/internal/testparts"
)

// realPair is a pair whose store and home lie in real directories, as encryption
// and drills need.
func realPair(t *testing.T, encrypt bool) *pair {
	p := &pair{parts.OnDisk(t), t, replica.Place{URL: filepath.Join(t.TempDir(), "replica"), Encrypt: encrypt}}
	p.limit(0)
	return p
}

// plainAndEncrypted runs a test with each kind of replica.
func plainAndEncrypted(t *testing.T, test func(*testing.T, *pair)) {
	t.Run("plain", func(t *testing.T) { test(t, newPair(t)) })
	t.Run("encrypted", func(t *testing.T) {
		t.Parallel()
		test(t, realPair(t, true))
	})
}

// another gives the same store a further replica.
func (p *pair) another(name string) *pair {
	q := &pair{p.Store, p.t, replica.Place{URL: filepath.Join(p.t.TempDir(), name), Name: name}}
	q.limit(0)
	return q
}

// noise returns bytes that do not compress.
func noise(seed byte, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return string(data)
}

// files returns the bytes of all the replica's objects, by path.
func (p *pair) files() map[string][]byte { return filesIn(p.t, p.place.URL) }

func filesIn(t *testing.T, dir string) map[string][]byte {
	all := map[string][]byte{}
	parts.Must(t, filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Name() == "index" {
			return fs.SkipDir
		} else if err == nil && !e.IsDir() {
			all[path], err = os.ReadFile(path)
		}
		return err
	}))
	return all
}

func (p *pair) size() (n int) {
	for _, data := range p.files() {
		n += len(data)
	}
	return n
}

func overwrite(t *testing.T, path string, data []byte) {
	t.Helper()
	parts.Must(t, errors.Join(os.RemoveAll(path), os.WriteFile(path, data, 0o600)))
}

// zeroSector makes the sector at an offset of an object read as zeros.
func zeroSector(t *testing.T, path string, offset int) {
	t.Helper()
	data, err := os.ReadFile(path)
	parts.Must(t, err)
	clear(data[offset:min(offset+4096, len(data))])
	overwrite(t, path, data)
}

func (p *pair) contains(text string) bool {
	for _, data := range p.files() {
		if bytes.Contains(data, []byte(text)) {
			return true
		}
	}
	return false
}

func (p *pair) verify(deep bool) replica.Backlog {
	p.t.Helper()
	all, err := p.Copier.Verify(p.t.Context(), p.place.Name, deep, nil)
	parts.Must(p.t, err)
	return all[0]
}

// wantSound wants a deep check to find the replica complete.
func (p *pair) wantSound() {
	p.t.Helper()
	if b := p.verify(true); b.Damaged+b.Documents+b.Erasures > 0 || b.JournalBytes > 0 || b.Unconfirmed != "" {
		p.t.Fatalf("the replica is not sound: %+v", b)
	}
}

// wantInClone wants a clone to fail on nothing, and to have these versions.
func (p *pair) wantInClone(versions map[ledger.DocID]string) *parts.Store {
	p.t.Helper()
	clone, failed := p.clone()
	parts.Equal(p.t, "what the clone lacks", failed, nil)
	for doc, want := range versions {
		if clone.Version(doc) != want {
			p.t.Errorf("the clone has other bytes for a version of %s", clone.Tree.PathOfDocument(doc))
		}
	}
	return clone
}
