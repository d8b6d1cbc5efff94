// Package docsig describes the signatures that a document carries, in the same
// terms for every format. A format's reader checks digests and signature values,
// and fills in a [Document]. It knows nothing of trust or of the time: package
// evidence judges the result, which is plain data and may cross from one process
// to another as JSON.
package docsig

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/pki"
)

// Caps on what one document may hold.
const (
	MaxSignatures = 256      // countersignatures included
	MaxTimestamps = 64       // over one signature, or of the document
	maxListed     = 1024     // timestamps, each counted for every signature that it covers
	maxLinks      = 8192     // pairs of a certificate and one that it names as its issuer
	MaxItems      = 4096     // certificates, CRLs and OCSP answers
	MaxBytes      = 64 << 20 // of those and of timestamps, together
)

// Exceeds returns the error for a document that is past a cap.
func Exceeds(limit int, what string) error {
	return ber.UnsupportedError(fmt.Sprintf("the document exceeds the cap of %d %s", limit, what))
}

// A Format is a standard for signatures.
type Format string

// The formats. A signature in an ASiC container is CAdES or XAdES.
const (
	PAdES Format = "PAdES"
	CAdES Format = "CAdES"
	XAdES Format = "XAdES"
	// XMLDSig is an XML signature without the properties of XAdES.
	XMLDSig Format = "XMLDSig"
)

// A Document is all that a reader found.
type Document struct {
	Signatures []Signature
	// Timestamps are those of the document as a whole, oldest first, such as a
	// PDF's. Each is also listed with every signature that it covers.
	Timestamps []Timestamp
	// Data is what the document carries, wherever in it. That inside timestamp
	// tokens need not be repeated.
	Data pki.Material
}

// A Signature is one signature, checked against the bytes that it signs.
type Signature struct {
	Format      Format
	Certificate []byte // the signer's, or nil if it was not found
	// Algorithms are all that tie the signer's key to the content. A digest that
	// a reference or manifest uses is an entry without a key.
	Algorithms []pki.Algorithms
	Problem    *Problem // nil if it is intact
	// Uncovered says what the document shows beyond what was signed. It is nil if
	// the signature covers all, and Broken if the document is known to have been
	// changed afterwards.
	Uncovered *Problem
	Claimed   time.Time // when the signer says it was made; it proves nothing
	// Timestamps are its own, and then the archive timestamps over it, oldest first.
	Timestamps        []Timestamp
	Countersignatures []Signature
}

// A Problem is why something was not found right.
type Problem struct {
	Reason string
	Broken bool // it is wrong; otherwise it could not be checked
}

// Broken returns the problem of something that is wrong.
func Broken(format string, args ...any) *Problem {
	return &Problem{Reason: fmt.Sprintf(format, args...), Broken: true}
}

// Unchecked returns the problem of something that could not be checked.
func Unchecked(format string, args ...any) *Problem {
	return &Problem{Reason: fmt.Sprintf(format, args...)}
}

// ProblemOf returns the problem that a check's error stands for, or nil for none.
func ProblemOf(err error) *Problem {
	if err == nil {
		return nil
	}
	return &Problem{Reason: err.Error(), Broken: !algo.Unsupported(err) && !errors.Is(err, cms.ErrNoCertificate)}
}

// A Timestamp is an RFC 3161 token, with the digest that it has to attest. The
// token's own signature is checked when it is judged.
type Timestamp struct {
	Token []byte
	// Digests are of the bytes that it must cover, under the hash of its imprint.
	// There are several if those bytes may be put together in several ways.
	Digests [][]byte
	Problem *Problem // why there are no Digests, or why they do not count

	// Archive says that it covers the signed content, the signature, and every
	// timestamp that is listed before it. Otherwise it covers the signature value.
	Archive bool
	// Apart says that one of the document's own leaves out some that is listed before it.
	Apart bool
	// Hashes are any others through which it covers those, as in a manifest.
	Hashes []crypto.Hash
	// Certificates are those that an archive timestamp covers, apart from the
	// signer's and those in earlier tokens.
	Certificates [][]byte
}

// NewTimestamp returns a token with the digest of what it must cover. An error
// from digest becomes its problem.
func NewTimestamp(token []byte, digest func(crypto.Hash) ([]byte, error)) Timestamp {
	parsed, err := cms.ParseToken(token)
	if err != nil {
		return Timestamp{Token: token, Problem: Unchecked("it cannot be read: %v", err)}
	}
	sum, err := digest(parsed.ImprintHash)
	if err != nil {
		return Timestamp{Token: token, Problem: ProblemOf(err)}
	}
	return Timestamp{Token: token, Digests: [][]byte{sum}}
}

// Over returns a digest function for [NewTimestamp], of bytes that are at hand.
func Over(parts ...[]byte) func(crypto.Hash) ([]byte, error) {
	return func(h crypto.Hash) ([]byte, error) { return algo.Sum(h, parts...), nil }
}

// Add appends what was found in another part of the same document.
func (d *Document) Add(other *Document) {
	d.Signatures = append(d.Signatures, other.Signatures...)
	d.Timestamps = append(d.Timestamps, other.Timestamps...)
	d.Data.Add(other.Data)
}

// All returns the signatures, each followed by its countersignatures.
func (d *Document) All() []*Signature { return flatten(nil, d.Signatures) }

func flatten(all []*Signature, signatures []Signature) []*Signature {
	for i := range signatures {
		all = flatten(append(all, &signatures[i]), signatures[i].Countersignatures)
	}
	return all
}

// Finish drops repeated data, and fails if d is past a cap.
func (d *Document) Finish() error {
	d.Data = pki.Material{Certificates: Distinct(d.Data.Certificates), CRLs: Distinct(d.Data.CRLs), OCSP: Distinct(d.Data.OCSP)}
	items := slices.Concat(d.Data.Certificates, d.Data.CRLs, d.Data.OCSP)
	if len(items) > MaxItems {
		return Exceeds(MaxItems, "certificates, CRLs and OCSP answers")
	}
	signatures, lists := d.All(), [][]Timestamp{d.Timestamps}
	if len(signatures) > MaxSignatures {
		return Exceeds(MaxSignatures, "signatures")
	}
	size, listed := sizeOf(items), 0
	for _, s := range signatures {
		size, lists = size+len(s.Certificate), append(lists, s.Timestamps)
	}
	for _, list := range lists {
		if len(list) > MaxTimestamps {
			return Exceeds(MaxTimestamps, "timestamps over a signature")
		}
		if listed += len(list); listed > maxListed {
			return Exceeds(maxListed, "timestamps over all its signatures")
		}
		for _, t := range list {
			size += len(t.Token) + sizeOf(t.Certificates)
		}
	}
	if size > MaxBytes {
		return Exceeds(MaxBytes>>20, "MiB of certificates, revocation data and timestamps")
	}
	return nil
}

// AllData returns Data, with the signers' certificates and what the tokens carry.
func (d *Document) AllData() (all pki.Material) {
	all.Add(d.Data)
	timestamps := slices.Clone(d.Timestamps)
	for _, s := range d.All() {
		timestamps = append(timestamps, s.Timestamps...)
		if s.Certificate != nil {
			all.Certificates = append(all.Certificates, s.Certificate)
		}
	}
	for _, t := range timestamps {
		parsed, err := cms.ParseToken(t.Token)
		if err == nil {
			all.Add(parsed.Material)
		}
	}
	return pki.Material{Certificates: Distinct(all.Certificates), CRLs: Distinct(all.CRLs), OCSP: Distinct(all.OCSP)}
}

// CheckEffort fails if judging d could take long. That is done outside the limits
// under which d was read.
func (d *Document) CheckEffort(cache *pki.Cache) error {
	all := d.AllData()
	if len(all.Certificates)+len(all.CRLs)+len(all.OCSP) > MaxItems {
		return Exceeds(MaxItems, "certificates, CRLs and OCSP answers")
	}
	if pki.Links(cache.Certificates(all.Certificates)) > maxLinks {
		return Exceeds(maxLinks, "possible links between certificates")
	}
	return nil
}

// Distinct returns items without the repeats.
func Distinct(items [][]byte) (distinct [][]byte) {
	seen := map[string]bool{}
	for _, item := range items {
		if !seen[string(item)] {
			seen[string(item)], distinct = true, append(distinct, item)
		}
	}
	return distinct
}

func sizeOf(items [][]byte) (size int) {
	for _, item := range items {
		size += len(item)
	}
	return size
}
