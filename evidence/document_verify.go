package evidence

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
)

// Signatures judges a document's own signatures. Data is what was gathered for
// them beyond what the document carries.
//
// Existed is a time at which the caller has proof that the document and data
// existed, such as [Result.Since] of a record that covers both. Certificates and
// algorithms then need to have been good only until that time. It is zero if there
// is no such proof.
func (v *Verifier) Signatures(d *SignedDocument, data VerificationData, existed, now time.Time) SignaturesResult {
	j := v.documentCheck(d, data, existed, now)
	r := SignaturesResult{State: Protected}
	if len(d.found.Signatures) == 0 {
		r.lower(Untrusted, "the document has no signature")
	}
	var lowerBy func(what string, results []SignatureResult)
	lowerBy = func(what string, results []SignatureResult) {
		for i, s := range results {
			name := fmt.Sprintf("%s %d", what, i+1)
			r.lower(s.State, name+": "+s.Reason)
			lowerBy(name+", countersignature", s.Countersignatures)
		}
	}
	r.Signatures = j.signatures(d.found.Signatures)
	lowerBy("signature", r.Signatures)

	stamps := j.stamps(d.found.Timestamps, nil)
	j.date(stamps, j.good)
	for _, stamp := range stamps {
		t := stamp.result()
		r.Timestamps = append(r.Timestamps, t)
		if t.State == Tampered {
			r.lower(t.State, t.Reason)
		}
	}
	return r
}

// SignatureChains returns the certificate paths, leaf first, of those of a
// document's signers and timestamping authorities that lead to a trusted root.
// They are the ones to gather revocation data for, and need not be good.
func (v *Verifier) SignatureChains(d *SignedDocument, data VerificationData) (chains [][]*x509.Certificate) {
	j := v.documentCheck(d, data, time.Time{}, time.Time{})
	seen := map[*pki.Certificate]bool{}
	add := func(leaf *pki.Certificate, roots []*pki.Certificate) {
		if seen[leaf] {
			return
		}
		paths, _ := j.paths(question{signer: cms.Signer{Certificate: leaf}, roots: roots, data: j.given.data}) // none is no error here
		for _, path := range paths {
			var chain []*x509.Certificate
			for _, c := range path.Certificates {
				chain = append(chain, c.Certificate)
			}
			chains, seen[leaf] = append(chains, chain), true
		}
	}
	for _, s := range d.found.All() {
		signer, err := v.cache.Certificate(s.Certificate)
		if err != nil || s.Problem != nil {
			continue
		}
		add(signer, v.signingRoots)
		for _, stamp := range j.stamps(s.Timestamps, nil) {
			if !stamp.intact {
				continue
			}
			roots := slices.Clone(v.allRoots)
			for _, service := range v.listing(stamp.link).granted {
				roots = append(roots, service.certificate)
			}
			add(stamp.signer.Certificate, roots)
		}
	}
	return chains
}

// A documentCheck is one judging of a document's signatures.
type documentCheck struct {
	*validation
	given    existence // of the whole document: now, or when the caller has proof of it
	archived bool      // the caller has such proof
	enclosed []*pki.Certificate
}

func (v *Verifier) documentCheck(d *SignedDocument, data VerificationData, existed, now time.Time) *documentCheck {
	all := d.found.AllData()
	all.Add(pki.Material(data))
	j := &documentCheck{validation: v.validation(now), given: existence{at: now, data: []pki.Material{all}, revocationChecked: true}}
	if !existed.IsZero() && !existed.After(now.Add(MaxSkew)) {
		j.given.at, j.archived = existed, true
	}
	j.enclosed = j.certificates(j.given.data)
	j.learn(all)
	return j
}

func (j *documentCheck) signatures(signatures []docsig.Signature) (results []SignatureResult) {
	for _, s := range signatures {
		r := j.judge(s)
		r.Countersignatures = j.signatures(j.countersignatures(s, r))
		results = append(results, r)
	}
	return results
}

// countersignatures returns those of s. They and their timestamps reach the document only
// through the value of s, and anyone can work out a key under which a given value signs
// another document. So that key must be one that a trusted root has certified.
func (j *documentCheck) countersignatures(s docsig.Signature, r SignatureResult) []docsig.Signature {
	all := slices.Clone(s.Countersignatures)
	for i := range all {
		c := &all[i]
		c.Algorithms, c.Timestamps = slices.Clip(c.Algorithms), slices.Clone(c.Timestamps)
		for _, h := range hashesOf(s) {
			c.Algorithms = append(c.Algorithms, pki.Algorithms{Hash: h})
		}
		for k := range c.Timestamps {
			c.Timestamps[k].Hashes = slices.Concat(c.Timestamps[k].Hashes, hashesOf(s))
		}
		switch {
		case !r.CoversAll:
			c.Uncovered = docsig.Unchecked("the signature that it countersigns does not cover the document")
		case !j.certified(s):
			c.Uncovered = docsig.Unchecked("the signature that it countersigns is by an unknown key, and so could have been fitted to any document")
		}
	}
	return all
}

// certified reports whether the signer of s leads to a trusted root, good or not.
func (j *documentCheck) certified(s docsig.Signature) bool {
	certificate, err := j.cache.Certificate(s.Certificate)
	if err == nil {
		_, err = j.paths(question{signer: cms.Signer{Certificate: certificate}, roots: j.signingRoots, data: j.given.data})
	}
	return err == nil
}

// hashesOf returns those through which s reaches its content.
func hashesOf(s docsig.Signature) (hashes []crypto.Hash) {
	for _, used := range s.Algorithms {
		if used.Hash != 0 {
			hashes = append(hashes, used.Hash)
		}
	}
	return hashes
}

func faultOf(p *docsig.Problem) *fault {
	switch {
	case p == nil:
		return nil
	case p.Broken:
		return &fault{Tampered, p.Reason}
	}
	return &fault{Untrusted, p.Reason}
}

func (j *documentCheck) judge(s docsig.Signature) SignatureResult {
	r := SignatureResult{Format: string(s.Format), State: Protected, Claimed: s.Claimed}
	certificate, err := j.cache.Certificate(s.Certificate)
	if err == nil {
		r.Signer = certificate.Name()
	} else if s.Problem == nil {
		s.Problem = docsig.ProblemOf(cms.ErrNoCertificate)
	}
	hashes := hashesOf(s)
	stamps := j.stamps(s.Timestamps, hashes)
	proofs := j.date(stamps, j.good)
	for _, stamp := range stamps {
		r.Timestamps = append(r.Timestamps, stamp.result())
	}
	if s.Problem != nil {
		r.lower(faultOf(s.Problem))
		return r
	}
	r.Intact, r.CoversAll = true, s.Uncovered == nil
	r.lower(faultOf(s.Uncovered))
	if proofs[0].by != nil {
		r.Time = proofs[0].at
	}
	signer := signed{SignedData: &cms.SignedData{}, signer: cms.Signer{Certificate: certificate, Algorithms: s.Algorithms}}
	a, proof := j.signerAt(signer, proofs)
	r.lower(a.fault)
	j.noteTimestamps(&r, stamps)
	if a.fault != nil {
		return r
	}
	r.SignerID = a.rootID()
	r.RevocationChecked = proof.revocationChecked && j.revocationChecked(a.path, proof.at)
	r.UnrevokedAsOf = proof.at
	if !j.owns(rootOf(a.path)) {
		r.UnrevokedAsOf = a.path.LeafCoveredAsOf(j.checker, proof.at)
	}
	if r.State == Protected {
		j.dateIndependently(&r, signer, j.stamps(s.Timestamps, hashes))
	}
	return r
}

// signerAt asks whether the signer was good at any of the times at which the
// signature existed. If not, the answer is that for the earliest.
func (j *documentCheck) signerAt(s signed, proofs []existence) (answer, existence) {
	var first answer
	for i, proof := range proofs {
		covered := link{data: proof.data}
		q := signerQuestion(j.signingRoots, s, covered, proof.at, proof.at)
		q.made = proofs[0].at
		a := j.ask(q)
		if a.fault == nil && proof.whole.After(proof.at) {
			// A certificate could have been forged until something covered it.
			a.fault = j.algorithmsFault(a.path, proof.whole)
		}
		if a.fault == nil {
			return a, proof
		}
		if i == 0 || first.unknownRoot && !a.unknownRoot {
			first = a
			first.fault = &fault{a.fault.state, j.signerFaultOf(s, covered, a).reason}
		}
	}
	return first, proofs[0]
}

// algorithmsFault returns why the algorithms that a path is signed with were not good at a time.
func (j *documentCheck) algorithmsFault(path pki.Path, at time.Time) *fault {
	for _, used := range path.Algorithms {
		if f := j.lapse(j.policy.KeyUntil(used.Key), at, used.Key.String); f != nil {
			return f
		}
		if used.Hash == 0 {
			continue
		}
		if f := j.limitedBy(answer{}, []crypto.Hash{used.Hash}, at).fault; f != nil {
			return f
		}
	}
	return nil
}

// noteTimestamps lowers r for a timestamp that is wrong, and for the lack of any proved time.
func (j *documentCheck) noteTimestamps(r *SignatureResult, stamps []*documentStamp) {
	undated := r.Time.IsZero() && !j.archived
	if undated && len(stamps) == 0 {
		r.lower(&fault{Pending, "no timestamp proves when it was signed"})
	}
	noted := false
	for _, stamp := range stamps {
		switch {
		case stamp.fault == nil:
		case stamp.fault.state == Tampered || undated && !noted:
			r.lower(stamp.fault)
			noted = true
		case !noted && (r.Time.IsZero() || stamp.says.Before(r.Time)):
			r.note(stamp.fault.reason)
			noted = true
		}
	}
}

// dateIndependently judges s again, by the attesters that were chosen for time alone.
func (j *documentCheck) dateIndependently(r *SignatureResult, s signed, stamps []*documentStamp) {
	proofs := j.date(stamps, func(l link, at time.Time) answer {
		path, independent := j.independentPath(l, at, []signed{s})
		if !independent {
			return answer{fault: &fault{Untrusted, "it is not independent"}}
		}
		return answer{path: path}
	})
	a, proof := j.signerAt(s, proofs)
	if a.fault != nil {
		r.note("by the attesters chosen for time alone it does not hold, because of " + a.fault.reason)
		return
	}
	if proof.by == nil {
		return
	}
	r.IndependentSince = proof.at
	r.RevocationChecked = r.RevocationChecked && proof.revocationChecked && j.revocationChecked(a.path, proof.at)
	if j.listed != nil {
		_, r.QualifiedBy = j.goodAsQualified(*proof.by, proof.needed)
	}
}

// An existence is a time at which a signature is proved to have existed.
type existence struct {
	at    time.Time
	whole time.Time      // when data did too, if that is later
	data  []pki.Material // the certificates that are proved with it

	by                *link     // the timestamp that proves it, unless it is given
	needed            time.Time // until when that had to be good
	revocationChecked bool      // for that timestamp, and those that it rests on
}

// A documentStamp is a timestamp of a document. Its link is set if it is intact.
type documentStamp struct {
	link
	archive, intact bool
	apart           bool // it does not cover those before it
	says            time.Time
	covers          []pki.Material // certificates, if it is an archive timestamp
	fault           *fault
}

func (s *documentStamp) result() TimestampResult {
	r := TimestampResult{Archive: s.archive, Time: s.says, Intact: s.intact, State: Protected}
	if s.intact {
		r.Attester = s.attester()
	}
	if s.fault != nil {
		r.State, r.Reason = s.fault.state, s.fault.reason
	}
	return r
}

// stamps checks the tokens over a signature that reaches its content through hashes.
func (j *documentCheck) stamps(timestamps []docsig.Timestamp, hashes []crypto.Hash) (stamps []*documentStamp) {
	var earlier []pki.Material
	for i, t := range timestamps {
		s := &documentStamp{archive: t.Archive, apart: t.Apart}
		label := fmt.Sprintf("timestamp %d", i+1)
		parsed, err := j.token(t.Token)
		switch {
		case err != nil || parsed.parsed == nil:
			s.fault = &fault{Untrusted, label + " cannot be read"}
		case t.Problem != nil:
			s.says, s.fault = parsed.time, faultOf(t.Problem).about(label)
		case !slices.ContainsFunc(t.Digests, func(digest []byte) bool { return bytes.Equal(digest, parsed.digest) }):
			s.says, s.fault = parsed.time, &fault{Tampered, label + " is for other bytes"}
		default:
			s.link, err = j.linkAmong(slices.Concat(j.enclosed, j.known), t.Token, label)
			s.says, s.intact, s.fault = parsed.time, err == nil, faultOf(docsig.ProblemOf(err))
		}
		s.hashesBelow = t.Hashes
		if t.Archive {
			s.covers = append(slices.Clip(earlier), pki.Material{Certificates: t.Certificates})
		} else {
			s.hashesBelow = slices.Concat(t.Hashes, hashes)
		}
		earlier, stamps = append(earlier, s.data...), append(stamps, s)
	}
	return stamps
}

// date returns the times at which a signature is proved to have existed, earliest
// first. A timestamp counts if it is good at a time at which it is itself proved
// to have existed. One that does not is given the fault that it has at the earliest.
func (j *documentCheck) date(stamps []*documentStamp, good func(link, time.Time) answer) []existence {
	archives, all := []existence{j.given}, []existence{j.given} // latest first
	for _, stamp := range slices.Backward(stamps) {
		if !stamp.intact {
			continue
		}
		// Trying only these two keeps the work linear.
		for _, cover := range []existence{archives[len(archives)-1], j.given}[:min(2, len(archives))] {
			l := stamp.link
			l.data = slices.Concat(l.data, cover.data)
			a := good(l, cover.at)
			if a.fault != nil {
				if stamp.fault == nil {
					stamp.fault = a.fault
				}
				continue
			}
			proof := existence{l.time, cover.at, cover.data, &l, cover.at, cover.revocationChecked && j.revocationChecked(a.path, cover.at)}
			if stamp.archive && !stamp.apart {
				covered := proof
				covered.whole, covered.data = l.time, stamp.covers
				archives, all = append(archives, covered), append(all, covered)
			}
			stamp.fault, all = nil, append(all, proof)
			break
		}
	}
	slices.Reverse(all)
	slices.SortStableFunc(all, func(a, b existence) int { return a.at.Compare(b.at) })
	return all
}
