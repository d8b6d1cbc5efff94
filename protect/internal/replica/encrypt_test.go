package replica_test

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"filippo.io/age"

	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/replica"
	parts "mopsfs/protect/internal/testparts"
)

// decrypt opens an object the way that docs/store-format.md describes.
func (p *pair) decrypt(object []byte) (plain []byte) {
	secret, err := os.ReadFile(filepath.Join(p.Home.Dir(), "stores", "key"))
	parts.Must(p.t, err)
	key, err := hkdf.Key(sha256.New, secret, nil, "mopsfs replica passphrase", 32)
	parts.Must(p.t, err)
	identity, err := age.NewScryptIdentity(hex.EncodeToString(key))
	parts.Must(p.t, err)
	for frame := range slices.Chunk(object, 16384) {
		r, err := age.Decrypt(bytes.NewReader(frame), identity)
		parts.Must(p.t, err)
		data, err := io.ReadAll(r)
		parts.Must(p.t, err)
		plain = append(plain, data...)
	}
	return plain
}

func TestEncryptedReplicaGivesNothingAway(t *testing.T) {
	t.Parallel()
	p := realPair(t, true)
	versions := map[ledger.DocID]string{}
	for i, size := range []int{0, 16203, 16204, 2 << 20} { // around a frame's content, and in chunks
		text := noise(byte(i), size)
		versions[p.Save(fmt.Sprint("file", i), text)] = text
	}
	doc := p.Save("patient-1042", "a diagnosis")
	p.replicate()
	digest := sha256.Sum256([]byte("a diagnosis"))
	var plain []byte
	for _, data := range p.files() {
		plain = append(plain, p.decrypt(data)...)
	}
	for _, secret := range []string{"patient-1042", "a diagnosis", string(digest[:]), string(doc[:]), p.Ledger.ID()} {
		if p.contains(secret) || !bytes.Contains(plain, []byte(secret)) {
			t.Errorf("%q is in the open, or not there at all", secret)
		}
	}
	p.place.Encrypt = false // a clone needs not be told
	p.wantInClone(versions)
}

func TestBadSectorCostsOneFrame(t *testing.T) {
	t.Parallel()
	p := realPair(t, true)
	for i := range 20 {
		p.Write(fmt.Sprint(i), noise(byte(i), 8000))
	}
	p.Attest()
	p.replicate()
	zeroSector(t, p.objects("packs")[0], 0)
	_, failed := p.clone()
	parts.Equal(t, "files that the clone lacks", len(failed), 3)
	parts.Equal(t, "damaged versions", p.verify(true).Damaged, 3)
}

func TestWrongOrMissingKey(t *testing.T) {
	t.Parallel()
	p := realPair(t, true)
	p.Save("a", "text")
	p.replicate()
	begin := func(home *parts.Home) error {
		_, err := replica.BeginClone(t.Context(), home.Home, p.place, t.TempDir(), false)
		return err
	}
	parts.Says(t, begin(parts.NewHome(t)), "this home has no key")
	parts.Says(t, begin(parts.OnDisk(t).Home), "this home's key is not the right one")

	before := len(p.files())
	p.Close()
	parts.Must(t, os.Remove(filepath.Join(p.Home.Dir(), "stores", "key")))
	p.Open() // which makes another
	p.Save("b", "text")
	parts.Says(t, p.try(), "not the right one")
	parts.Equal(t, "objects", len(p.files()), before)
}

func TestEncryptionIsNeverDroppedInSilence(t *testing.T) {
	t.Parallel()
	p := realPair(t, true)
	p.Save("a", "a diagnosis")
	q := p.another("plain")
	q.place.Encrypt = true
	parts.Says(t, set(t, p.Store, q.place), "is not encrypted")
	_, err := replica.BeginClone(t.Context(), p.Home.Home, q.place, t.TempDir(), false)
	parts.Says(t, err, "is not encrypted")
	p.place = replica.Place{URL: t.TempDir()}
	p.limit(0)
	p.replicate()
	parts.Equal(t, "the text in the new place, and in the plain replica", []bool{p.contains("diagnosis"), q.contains("diagnosis")}, []bool{false, true})
}
