package evidence

import (
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/asic"
	"mopsfs/evidence/internal/foreign"
)

// maxSharedEvidence caps what the proofs of a container's documents may add up to,
// beyond twice its evidence. A manifest of all is part of the proof of each.
const maxSharedEvidence = 512 << 20

// A ContainerVerdict is the result for one file of an ASiC container. Its Record is
// set for an intact document that mopsfs exported with its signature.
type ContainerVerdict struct {
	Verdict
	// The rest is set only for an intact document.
	SHA256 []byte // of the bytes that were checked
	// Proof returns what [Signer.SignImported] takes, unless Record is set.
	Proof func() []byte
}

// Container verifies the timestamps and evidence records of an ASiC container (ETSI
// EN 319 162) that holds the given files. Their names are paths with slashes, and
// with accents composed. Package bundle reads the ZIP file.
//
// There is a verdict on each data file, on each file that is named and absent, and
// on any other that is wrong. Of a signature, only the digests of files are checked.
// The signatures are in unchecked, with the files that are neither data nor evidence.
// The error is one from reading, or says that the evidence is malformed.
func (v *Verifier) Container(files []FolderEntry, now time.Time) (verdicts []ContainerVerdict, unchecked []string, err error) {
	c := &container{now: now, content: map[string]Content{}, room: maxSharedEvidence}
	for _, file := range files {
		c.content[file.Name] = file.Content
	}
	paths := slices.Sorted(maps.Keys(c.content))
	members, err := c.readMembers(paths)
	if err != nil {
		return nil, nil, err
	}
	c.Container = asic.New(paths, members)
	c.own = c.OwnRecords()
	if c.verifier, err = c.inform(v); err != nil {
		return nil, nil, err
	}
	checked := map[string]bool{asic.TypeFile: true}
	for _, name := range paths {
		verdict, err := c.file(name)
		if err != nil {
			return nil, nil, fmt.Errorf("%.200q: %w", name, err)
		}
		if verdict.State != "" {
			verdicts, checked[name] = append(verdicts, verdict), true
		}
		if verdict.Record != nil {
			checked[c.own[name].Signature] = true
		}
	}
	unchecked = slices.DeleteFunc(paths, func(name string) bool {
		kind, _ := asic.KindOf(name)
		return checked[name] || kind == foreign.KindRecord || kind == foreign.KindManifest
	})
	return append(verdicts, c.absent()...), unchecked, nil
}

// A container is one verification of one.
type container struct {
	*asic.Container
	verifier   *Verifier
	now        time.Time
	content    map[string]Content
	own        map[string]asic.OwnRecord
	signatures map[string]Signature // those of own, by document
	room       int                  // how many more bytes of members may be gone through
}

func (c *container) readMembers(paths []string) (map[string]*foreign.Member, error) {
	members := map[string]*foreign.Member{}
	for _, name := range paths {
		kind, isEvidence := asic.KindOf(name)
		if !isEvidence {
			continue
		}
		b, err := c.content[name].head(foreign.MaxSize + 1)
		if err != nil {
			return nil, fmt.Errorf("%.200q: %w", name, err)
		}
		c.room += 2 * len(b)
		m, err := foreign.ParseMember(kind, b)
		if err == nil {
			members[name] = m
		} else if kind == foreign.KindRecord || kind == foreign.KindManifest { // a signature that cannot be read is just a file
			return nil, fmt.Errorf("%.200q: %s", name, err.Error())
		}
	}
	return members, nil
}

// inform reads the signatures that belong to own records, and returns v with the
// revocation data that is anywhere in the container.
func (c *container) inform(v *Verifier) (*Verifier, error) {
	all := carried{values: map[*byte]bool{}}
	c.signatures = map[string]Signature{}
	for _, name := range slices.Sorted(maps.Keys(c.own)) {
		b, err := c.content[c.own[name].Signature].head(2 * foreign.MaxSize) // it may hold an imported proof
		if err != nil {
			return nil, err
		}
		c.signatures[name] = b
		all.signedData(b)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Members)) {
		record := c.Members[name].Record
		if record == nil {
			continue
		}
		all.data(VerificationData(record.Loose))
		for _, chain := range record.Chains {
			for _, s := range chain.Stamps {
				all.steps(Step{Attestation: s.Token, Data: VerificationData(s.Material)})
			}
		}
	}
	return v.knowing(all.Material), nil
}

// file returns the verdict on one. It has no state if that is not a document, and nothing is wrong with it.
func (c *container) file(name string) (verdict ContainerVerdict, err error) {
	digests, mismatch, err := c.checkClaims(name)
	if err != nil {
		return verdict, err
	}
	if asic.IsDocument(name) {
		if verdict, err = c.document(name, digests); err != nil {
			return verdict, err
		}
	} else if m := c.Members[name]; m != nil && m.Record != nil {
		verdict.Result = c.record(name, m.Record)
	}
	if mismatch != nil && verdict.State != Tampered {
		verdict.Result = verdict.broken(mismatch)
	}
	if !verdict.Intact {
		verdict = ContainerVerdict{Verdict: Verdict{Result: verdict.Result}}
	}
	verdict.Name = name
	return verdict, nil
}

// checkClaims reads a file once, and holds it to all that is said to cover it.
func (c *container) checkClaims(name string) (digests Digests, mismatch, err error) {
	claims, content := c.Claims[name], c.content[name]
	if len(claims) == 0 {
		return nil, nil, nil
	}
	hashes := []crypto.Hash{crypto.SHA256}
	for _, claim := range claims {
		hashes = append(hashes, c.Members[claim.By].Hashes(claim.Digest.Hash)...)
	}
	if digests, err = content.Digests(hashes...); err != nil {
		return nil, nil, err
	}
	object, done := content.object(digests), map[string]bool{}
	for _, claim := range claims {
		var err error
		if m := c.Members[claim.By]; m.Record != nil && !done[claim.By] {
			if len(done) == asic.MaxRecords { // each may have the whole file canonicalised
				return nil, nil, asic.ErrTooManyRecords
			}
			if err := c.spend(m); err != nil {
				return nil, nil, err
			}
			done[claim.By], err = true, m.Covers(object, 0)
		} else if m.Record == nil && !object.Has(claim.Digest) {
			err = errors.New("that has the digest of other bytes")
		}
		if read, ok := errors.AsType[readError](err); ok {
			return nil, nil, read.error
		}
		if err != nil && (mismatch == nil || algo.Unsupported(mismatch)) {
			mismatch = fmt.Errorf("checking it against %.200q: %w", claim.By, err)
		}
	}
	return digests, mismatch, nil
}

// record says what is wrong with a timestamp or record by itself, if anything is.
func (c *container) record(name string, record *foreign.Record) Result {
	f := &Foreign{record: record}
	if _, err := f.proof(c.verifier); err != nil {
		return f.outline(c.verifier).broken(err)
	}
	if _, idle := slices.BinarySearch(c.Idle, name); idle {
		return f.outline(c.verifier).broken(errors.New("no manifest says what it covers, and the container does not have exactly one data file"))
	}
	return Result{}
}

func (c *container) absent() (verdicts []ContainerVerdict) {
	for _, name := range slices.Sorted(maps.Keys(c.Absent)) {
		verdict := Verdict{Name: name, Result: Result{State: Missing, Reason: fmt.Sprintf("the container lacks it, though %.200q names it", c.Absent[name])}}
		if !fs.ValidPath(name) || name == "." {
			verdict = Verdict{Name: c.Absent[name], Result: Result{}.broken(fmt.Errorf("it names %.200q, which is not in the container", name))}
		}
		verdicts = append(verdicts, ContainerVerdict{Verdict: verdict})
	}
	return verdicts
}
