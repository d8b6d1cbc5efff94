package evidence

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/memo"
	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/trustlist"
	"mopsfs/evidence/witnessed"
	"mopsfs/info"
)

// Marks that a mopsfs CA puts in the subjects of its certificates.
const (
	// OwnerUnit is the organizational unit of an attester that runs inside the
	// archive it serves, so that the archive's owner could backdate.
	OwnerUnit = "mopsfs owner-operated"
	// SimulationUnit is the organizational unit of every certificate made
	// under a simulated clock.
	SimulationUnit = "mopsfs simulation"
	// HomePrefix starts the organization that all certificates of one CA share.
	HomePrefix = "mopsfs home "
)

// Trust is what a verifier believes before it sees any evidence. A certificate
// is never trusted for being in a record.
type Trust struct {
	Policy *info.Policy // nil means info.Default
	// Roots vouch for signers. They make a proof hold, but the dates of their
	// attesters are not independent.
	Roots []*x509.Certificate
	// Time are the roots that were chosen for time: the dates of their attesters
	// are independent. They vouch for no signer, unless they are in Roots too.
	Time []*x509.Certificate
	// Dates are roots under which attestations hold, as those of a sender's TSA.
	// They vouch for no signer, and their dates are not independent.
	Dates []*x509.Certificate
	// Pinned are like Time, for the timestamps of their operators.
	Pinned []PinnedRoot
	// Lists are EU trusted lists, taken as authentic. Each of their services is
	// like one of Time for the timestamps that it made while it was qualified.
	Lists []*trustlist.List
	// Own are like Roots, and are the verifier's own. Their dates are never
	// independent, and Known is taken to have all that they revoked.
	Own []*x509.Certificate
	// Known is what the verifier has learnt for itself, such as recent CRLs.
	Known VerificationData
	// Logs are the logs whose attestations count, each as the text of a
	// [witnessed.Policy]. One that cannot be read is passed over.
	Logs [][]byte
	// TimeLogs are the logs that were chosen for time. They count as Logs do, and
	// their dates are independent.
	TimeLogs [][]byte
	// Simulation accepts certificates that were made under a simulated clock.
	Simulation bool
}

// A Verifier checks evidence. It is safe for concurrent use, and checks a
// token or certificate once however many records share it.
type Verifier struct {
	policy     *info.Policy
	simulation bool
	// Where certificate paths may end.
	signingRoots, timeRoots, allRoots []*pki.Certificate

	own        []*pki.Certificate // among signingRoots
	known      []*pki.Certificate // with the roots
	revocation *pki.Known
	pinned     []PinnedRoot
	listed     *listedServices // nil without trusted lists
	logs       []trustedLog    // those chosen for time come first
	informed   bool            // revocation has what a whole set carries; see informedBy
	claimed    *claimedRoots   // nil unless it came from Considering

	ownRevocation *pki.Known // revocation, without what evidence has added to it

	*caches
}

type caches struct {
	cache    pki.Cache
	tokens   memo.Map[*token]
	renewals memo.Map[[]byte]
	elements memo.Map[signed]
}

// NewVerifier returns a verifier that believes t.
func NewVerifier(t Trust) *Verifier {
	v := &Verifier{policy: t.Policy, simulation: t.Simulation, pinned: slices.Clone(t.Pinned), caches: new(caches)}
	if v.policy == nil {
		v.policy = info.Default()
	}
	v.own = v.cache.Certificates(raw(t.Own))
	v.signingRoots = v.cache.Certificates(raw(t.Own), raw(t.Roots))
	v.timeRoots = slices.DeleteFunc(v.cache.Certificates(raw(t.Time)), v.owns)
	v.allRoots = slices.Concat(v.signingRoots, v.timeRoots, v.cache.Certificates(raw(t.Dates)))
	v.known = slices.Concat(v.allRoots, v.cache.Certificates(t.Known.Certificates))
	v.revocation = pki.NewKnown(&v.cache, v.policy, v.allRoots, pki.Material(t.Known))
	v.ownRevocation = v.revocation
	v.listed = newListedServices(&v.cache, slices.DeleteFunc(slices.Clone(t.Lists), func(l *trustlist.List) bool { return l == nil }))
	for i, text := range slices.Concat(t.TimeLogs, t.Logs) {
		if policy, err := witnessed.ParsePolicy(text); err == nil {
			v.logs = append(v.logs, trustedLog{policy, i < len(t.TimeLogs)})
		}
	}
	return v
}

// owns reports whether c has the key of one of the verifier's own roots.
func (v *Verifier) owns(c *pki.Certificate) bool { return hasKeyOf(v.own, c) }

func hasKeyOf(list []*pki.Certificate, c *pki.Certificate) bool {
	return slices.ContainsFunc(list, func(other *pki.Certificate) bool {
		return bytes.Equal(other.RawSubjectPublicKeyInfo, c.RawSubjectPublicKeyInfo)
	})
}

func raw(certificates []*x509.Certificate) [][]byte {
	out := make([][]byte, len(certificates))
	for i, c := range certificates {
		out[i] = c.Raw
	}
	return out
}

// A token is a parsed attestation, with the outcome of checking its signature.
type token struct {
	hash   crypto.Hash
	digest []byte
	time   time.Time

	// One of these says what kind it is.
	parsed    *cms.Token
	published *publication
	present   bool // the attestation that a notary is about to make

	signer cms.Signer // of parsed
	err    error
}

// attester returns the name of who made the attestation.
func (t *token) attester() string {
	switch {
	case t.parsed != nil:
		return t.signer.Certificate.Name()
	case t.published != nil:
		return t.published.name()
	}
	return ""
}

func (v *Verifier) token(a Attestation) (*token, error) {
	return v.tokens.Get(a, func() (*token, error) {
		if witnessed.IsProof(a) {
			return v.logToken(a)
		}
		parsed, err := cms.ParseToken(bytes.Clone(a))
		if err != nil {
			return nil, fmt.Errorf("it cannot be read: %w", err)
		}
		t := &token{hash: parsed.ImprintHash, digest: parsed.Imprint, time: parsed.Time, parsed: parsed}
		t.signer, t.err = parsed.Verify(&v.cache, v.known)
		return t, nil
	})
}

// A link is an attestation whose signature is right, in its place in a proof.
type link struct {
	*token
	label string         // what to call it in a message
	data  []pki.Material // what the proof's next attestation covers along with it
	// hashesBelow are those of the manifests and the like through which it covers the document.
	hashesBelow []crypto.Hash
	// wrapper is what the attester vouches for as a notary, if anything.
	wrapper *Wrapper
}

// link checks the signature of a. Its certificate may be among data.
func (v *Verifier) link(a Attestation, label string, data ...pki.Material) (link, error) {
	return v.linkAmong(nil, a, label, data...)
}

// linkAmong is link with spare certificates, one of which may be the signer's.
// The signature pins that one, so it need not be covered by anything.
func (v *Verifier) linkAmong(spare []*pki.Certificate, a Attestation, label string, data ...pki.Material) (link, error) {
	t, err := v.token(a)
	if err == nil && errors.Is(t.err, cms.ErrNoCertificate) {
		t = new(*t)
		t.signer, t.err = t.parsed.Verify(&v.cache, slices.Concat(v.certificates(data), spare, v.listed.certificates()))
	}
	if err == nil {
		err = t.err
	}
	if err == nil && t.parsed != nil && !t.signer.Pinned {
		err = errors.New("it does not name its signer's certificate (ESSCertID)")
	}
	if err != nil {
		return link{}, fmt.Errorf("%s: %w", label, err)
	}
	if t.parsed != nil {
		data = append(slices.Clip(data), t.parsed.Material)
	}
	return link{token: t, label: label, data: data}, nil
}

func (v *Verifier) certificates(data []pki.Material) []*pki.Certificate {
	var out []*pki.Certificate
	for _, m := range data {
		out = append(out, v.cache.Certificates(m.Certificates)...)
	}
	return out
}

// steps checks that the first step attests leaf, and each other the one
// before. The steps are numbered from first in messages.
func (v *Verifier) steps(h crypto.Hash, leaf []byte, steps []Step, first int) ([]link, error) {
	if len(steps) == 0 {
		return nil, errors.New("an attestation is missing")
	}
	links := make([]link, len(steps))
	for i, step := range steps {
		l, err := v.link(step.Attestation, fmt.Sprintf("attestation %d", first+i), pki.Material(step.Data))
		if err != nil {
			return nil, err
		}
		if err := pki.Material(step.Data).Check(); err != nil {
			return nil, fmt.Errorf("%s: %w", l.label, err)
		}
		if i > 0 {
			leaf = v.renewalLeaf(h, links[i-1], steps[i-1])
		}
		root, err := step.Path.root(h, leaf)
		if err != nil {
			return nil, fmt.Errorf("the hash path to %s: %w", l.label, err)
		}
		if l.hash != h || !bytes.Equal(l.digest, root) {
			return nil, fmt.Errorf("the hash path does not lead to what %s attests", l.label)
		}
		links[i] = l
	}
	return links, nil
}

// renewalLeaf is Attestation.RenewalLeaf for a step that was checked as l.
func (v *Verifier) renewalLeaf(h crypto.Hash, l link, step Step) []byte {
	leaf, _ := v.renewals.Get(step.Data.encode(encoding{byte(h)}.bytes(step.Attestation)), func() ([]byte, error) {
		if l.parsed == nil {
			return step.Attestation.RenewalLeaf(h, step.Data)
		}
		return encoding(l.parsed.Embed(pki.Material(step.Data))).sum(h), nil
	})
	return leaf
}

// A signed is a signature that was found right.
type signed struct {
	*cms.SignedData
	signer cms.Signer
	first  int // the index, in its proof, of the first link that covers it
}

// signature checks s. If s uses the hash h, it must be over digest; if not,
// the caller checks its digest against the content.
func (v *Verifier) signature(s Signature, h crypto.Hash, digest []byte) (signed, error) {
	parsed, err := cms.Parse(s)
	if err != nil {
		return signed{}, fmt.Errorf("the signature cannot be read: %w", err)
	}
	if parsed.Content != nil || !parsed.ContentType.Is(cms.OIDData) {
		return signed{}, errors.New("the signature is not a detached signature over a document")
	}
	signer, err := parsed.Verify(&v.cache, v.known)
	if err != nil {
		return signed{}, fmt.Errorf("the owner's signature: %w", err)
	}
	if parsed.Hash == h && !bytes.Equal(parsed.Digest, digest) {
		return signed{}, errors.New("the owner's signature is over other bytes")
	}
	return signed{SignedData: parsed, signer: signer}, nil
}

// A claim is a digest that evidence gives for a document.
type claim struct {
	hash   crypto.Hash
	digest []byte
}

// agree returns the digests of claims, if those are well formed and consistent.
func agree(claims []claim) (Digests, error) {
	claimed := Digests{}
	for _, claim := range claims {
		if err := checkDigest(claim.hash, claim.digest); err != nil {
			return nil, err
		}
		if other, ok := claimed[claim.hash]; ok && !bytes.Equal(other, claim.digest) {
			return nil, fmt.Errorf("the evidence gives two %s digests for one document", info.HashName(claim.hash))
		}
		claimed[claim.hash] = claim.digest
	}
	return claimed, nil
}

// check compares the claims with each other and, reading it once, with the
// content if that is not nil. It returns the content's digests, under the
// hashes of the claims and any more.
func (c Content) check(claims []claim, more ...crypto.Hash) (Digests, error) {
	claimed, err := agree(claims)
	if err != nil || c == nil {
		return nil, err
	}
	digests, err := c.Digests(slices.AppendSeq(slices.Clip(more), maps.Keys(claimed))...)
	if err != nil {
		return nil, readError{err}
	}
	for h, digest := range claimed {
		if !bytes.Equal(digests[h], digest) {
			return nil, ErrChanged
		}
	}
	return digests, nil
}

// Attestation checks a alone: its signature, and that it is good at now.
func (v *Verifier) Attestation(a Attestation, now time.Time) Result {
	r := Result{Structure: AS, Attestations: 1}
	l, err := v.link(a, "the attestation")
	if err != nil {
		return r.broken(err)
	}
	r.Hash = l.hash
	return v.validation(now).conclude(r, proof{links: []link{l}}, now)
}

var errUncovered = errors.New("the last attestation comes with verification data that nothing attests")

// claimedTime returns the time that an attestation gives, if it can be read.
func (v *Verifier) claimedTime(a Attestation) time.Time {
	t, err := v.token(a)
	if err != nil {
		return time.Time{}
	}
	return t.time
}
