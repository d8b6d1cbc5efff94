package bundle

import (
	"cmp"
	"fmt"
	"io/fs"
	"time"

	"mopsfs/evidence"
)

// An Item is a document, folder or symbolic link of a bundle, with its verdict.
// The verdict on a folder is no better than that on anything below it, and it
// is Intact only if all of that is.
type Item struct {
	// Path has the true names, joined by slashes; the top folder is ".". It
	// stays inside that folder, and leads through no symbolic link.
	Path string
	Kind evidence.Kind
	evidence.Result
	// Complete is set for a folder that is Protected, and of which it is proved
	// that nothing was left out of it up to the last signed element of its
	// sequence. Its subfolders must be complete too, and pinned by a good signer.
	Complete bool
	// User is who gave a Protected item its name and content, on the word of its
	// folder's signer. It is empty unless the bundle shows and proves that.
	User string
	// ClaimedRoots are set for the top folder, if it is Intact and Untrusted: those of
	// [Reader.SenderRoots] that its proofs rest on. Its Existed is of all its documents.
	ClaimedRoots []evidence.ClaimedRoot

	// The rest is set only if the item is Intact.

	Mode    fs.FileMode // permission bits; not proved
	ModTime time.Time   // not proved; zero if the bundle has none
	Target  string      // of a symbolic link; it may point anywhere
	Size    int64
	// Content gives a document's bytes. Should they have changed since they
	// were verified, reading ends in [evidence.ErrChanged] instead of io.EOF.
	Content   evidence.Content
	Signature evidence.Signature

	verifier     *evidence.Verifier // that judged it
	record       *evidence.Record
	foreignProof func() []byte // in place of record, from another tool's container
	undated      *node         // a container's data file that no timestamp or record covers
}

// Proof returns an .er.xml file with the record of this one document, as
// [evidence.Signer.SignImported] takes it. It is nil for a document that is
// only signed, and for whatever is not an intact document. From another
// tool's container it is [evidence.ContainerVerdict.Proof], and there is no Signature.
func (it Item) Proof() []byte {
	if it.foreignProof != nil {
		return it.foreignProof()
	}
	if it.record == nil {
		return nil
	}
	record := *it.record
	record.Name = "" // it would travel on with the document, under any later name
	return (&evidence.Set{Records: []*evidence.Record{&record}}).XML()
}

func tampered(path string, kind evidence.Kind, reason string) Item {
	return Item{Path: path, Kind: kind, Result: evidence.Result{State: evidence.Tampered, Reason: reason}}
}

// describe fills in what the ZIP file says of an item.
func (it *Item) describe(n *node) {
	it.Mode = 0o755
	if n.file != nil {
		stat := n.file.FileInfo()
		it.Mode, it.ModTime, it.Size = stat.Mode().Perm(), stat.ModTime(), stat.Size()
	}
	if it.Kind == evidence.KindDirectory && it.Mode&0o111 == 0 {
		it.Mode |= it.Mode & 0o444 >> 2 // Windows has no bit for entering
	}
}

func (it *Item) note(remark string) {
	if it.Reason != "" {
		remark = it.Reason + "; " + remark
	}
	it.Reason = remark
}

func severity(state evidence.State) int {
	switch state {
	case evidence.Protected:
		return 0
	case evidence.Pending:
		return 1
	case evidence.Tampered, evidence.Missing:
		return 3
	}
	return 2
}

// lower makes the state of a folder no better than that of something in it.
func (it *Item) lower(inner Item) {
	if severity(inner.State) > severity(it.State) {
		it.State, it.Reason = inner.State, fmt.Sprintf("%q is %s", inner.Path, inner.State)
		if it.State == evidence.Missing {
			it.State = evidence.Tampered
		}
		it.Since, it.IndependentSince, it.QualifiedBy = time.Time{}, time.Time{}, evidence.Qualification{}
	}
	if it.Intact = it.Intact && inner.Intact; !it.Intact {
		it.ValidUntil = time.Time{}
	}
}

// summarise starts the verdict on a folder without a sequence from what all in
// it have in common.
func (it *Item) summarise(inner []Item) {
	it.Result = inner[0].Result
	it.State, it.Intact, it.Reason = evidence.Protected, true, ""
	for _, other := range inner[1:] {
		if other.FirstAttested.IsZero() || !it.FirstAttested.IsZero() && other.FirstAttested.After(it.FirstAttested) {
			it.FirstAttested = other.FirstAttested
		}
		it.Attester, it.AttesterID = shared(it.Attester, other.Attester), shared(it.AttesterID, other.AttesterID)
		it.Structure, it.Hash = shared(it.Structure, other.Structure), shared(it.Hash, other.Hash)
		it.Attestations, it.Checked = min(it.Attestations, other.Attestations), min(it.Checked, other.Checked)
	}
}

// shared returns the zero value unless a and b are the same.
func shared[T cmp.Ordered](a, b T) (same T) {
	if a == b {
		return a
	}
	return same
}
