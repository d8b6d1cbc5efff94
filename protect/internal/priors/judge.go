package priors

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// maxProof is the verifier's cap on an imported proof.
const maxProof = 64 << 20

// A refusal is why a proof cannot be used, as long as it, its file and the trust stay the same.
type refusal string

func (r refusal) Error() string { return string(r) }

const (
	errMismatch = refusal("it is the proof of other bytes, or was changed")
	errTampered = refusal("the file no longer has the bytes that were attested")
)

var errUsed = errors.New("the file has this proof already")

// For returns the proof to sign the new bytes at a slot with, or nil. Why there is
// none is found out again once they are attested.
func (m *Matcher) For(ctx context.Context, file ledger.Slot, w *drafts.Written) []byte {
	if _, waits := m.last(file); !waits {
		return nil
	}
	proof, _ := m.judge(ctx, file, evidence.Digests{w.Hash: w.Digest})
	return proof
}

// judge returns the proof that waits for a file with those digests, if it holds, is
// trusted, and is not worse than the one that the file has.
func (m *Matcher) judge(ctx context.Context, file ledger.Slot, digests evidence.Digests) ([]byte, error) {
	record, err := m.read(proofOf(file))
	if err != nil {
		return nil, err
	}
	record.Name = "" // it would travel on with the document, under any later name
	proof := (&evidence.Set{Records: []*evidence.Record{record}}).XML()
	own := m.attested(file, digests)
	if own != nil && bytes.Contains(own.Signature, proof) {
		return nil, errUsed
	}
	verifier, err := m.home.Verifier()
	if err != nil {
		return nil, err
	}
	now := m.home.Now()
	result, err := m.verify(ctx, verifier, file, record, digests)
	switch {
	case err != nil:
		return nil, err
	case result.State == evidence.Tampered:
		return nil, errMismatch
	case result.State == evidence.Untrusted:
		return nil, refusal(fmt.Sprintf(`it is untrusted: %s; once you trust its sender's roots, "mopsfs sync" takes it in`, result.Reason))
	case result.State != evidence.Protected:
		return nil, refusal(fmt.Sprintf("it is %s: %s", result.State, result.Reason))
	case own == nil:
		return proof, nil
	}
	has, _ := verifier.Record(own, nil, now) // there is no content to fail
	switch {
	case has.State != evidence.Protected:
	case has.Since.Before(result.Since):
		return nil, refusal("the file has an earlier date already")
	case has.Since.Equal(result.Since) && has.SignerID == result.SignerID && !earlier(result.IndependentSince, has.IndependentSince):
		return nil, errUsed // it has been there and back
	}
	return proof, nil
}

// earlier takes the zero time for never.
func earlier(a, b time.Time) bool { return !a.IsZero() && (b.IsZero() || a.Before(b)) }

// attested returns the record of what the file is attested to hold, if that has those digests.
func (m *Matcher) attested(file ledger.Slot, digests evidence.Digests) *evidence.Record {
	doc, err := m.tree.Ledger.Document(m.tree.Ledger.Entry(file).Doc)
	if err != nil {
		return nil
	}
	if same, _ := compare(doc.Digests(), digests); same == 0 {
		return nil
	}
	return doc.Record
}

// compare counts the hashes under which a and b agree, and those under which they differ.
func compare(a, b evidence.Digests) (same, different int) {
	for h, digest := range a {
		if bytes.Equal(digest, b[h]) {
			same++
		} else if b[h] != nil {
			different++
		}
	}
	return same, different
}

// verify holds the file to a record. It reads the file only where the digests do not
// tell, since a batch may be waiting.
func (m *Matcher) verify(ctx context.Context, v *evidence.Verifier, file ledger.Slot, record *evidence.Record, digests evidence.Digests) (evidence.Result, error) {
	claimed := record.Digests()
	same, different := compare(claimed, digests)
	result, _ := v.Record(record, nil, m.home.Now()) // there is no content to fail
	if different > 0 {
		return result, errMismatch
	}
	signedUnder, _, _ := record.Signature.Digest() // the result tells of an error
	plain := len(record.Chains) == 1 && result.Attestations == len(record.Chains[0].Steps) && claimed[signedUnder] != nil
	if result.State != evidence.Protected || plain && same == len(claimed) {
		return result, nil
	}
	f, err := m.tree.OpenToRead(file)
	if err != nil {
		return result, err
	}
	defer disk.Drop(f)
	return v.Record(record, objects.Content(ctx, f), m.home.Now())
}

// checkUnchanged fails unless the file holds the bytes of doc. Signing it anew would
// otherwise make a version of what was put there behind the archive.
func (m *Matcher) checkUnchanged(ctx context.Context, file ledger.Slot, doc *ledger.Document) error {
	f, err := m.tree.OpenToRead(file)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	attested := doc.Digests()
	found, err := objects.Content(ctx, f).Digests(slices.Collect(maps.Keys(attested))...)
	if err != nil {
		return err
	}
	if _, different := compare(attested, found); different > 0 {
		return errTampered
	}
	return nil
}

// read returns the one record in a proof.
func (m *Matcher) read(slot ledger.Slot) (*evidence.Record, error) {
	f, err := m.tree.OpenToRead(slot)
	if err != nil {
		return nil, err
	}
	defer disk.Drop(f)
	b, err := io.ReadAll(io.LimitReader(disk.Reader(f), maxProof+1))
	if err != nil {
		return nil, err
	} else if len(b) > maxProof {
		return nil, refusal(fmt.Sprintf("it exceeds the cap of %d MiB", maxProof>>20))
	}
	set, err := evidence.ParseXML(b)
	if err != nil {
		return nil, refusal("it cannot be read: " + err.Error())
	} else if len(set.Records) != 1 || set.Sequence != nil {
		return nil, refusal("it is not the proof of a single file")
	}
	return set.Records[0], nil
}
