package evidence

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence/internal/pki"
)

// A signerCheck is what was found of the signer of one signature.
type signerCheck struct {
	Identity                   // without an ID unless the signer is good
	path              pki.Path // the best, or the signer's certificate alone
	revocationChecked bool     // as in [Result]
	unknownRoot       bool     // it is under no root for signing
	fault             *fault   // nil if the signer is good
}

func signerQuestion(roots []*pki.Certificate, s signed, first link, made, proved time.Time) question {
	return question{s.signer, roots, append(slices.Clip(first.data), s.Material), pki.Path.MaySign, 0, made, made, latest(made, proved)}
}

// checkSigner asks who made s, and whether that signer was good at the time
// made, given that first is its attestation and that it is known to have existed
// at proved. [Result.relyOn] takes the outcome.
func (val *validation) checkSigner(s signed, first link, made, proved time.Time) signerCheck {
	q := signerQuestion(val.signingRoots, s, first, made, proved)
	a := val.ask(q)
	c := signerCheck{Identity: Identity{s.signer.Certificate.Name(), a.rootID()}, path: a.path, unknownRoot: a.unknownRoot, fault: val.signerFaultOf(s, first, a)}
	c.revocationChecked = a.fault == nil && val.revocationChecked(a.path, q.proved)
	return c
}

// signerFault is the fault that checkSigner finds, if any.
func (val *validation) signerFault(s signed, first link, made, proved time.Time) *fault {
	return val.checkSigner(s, first, made, proved).fault
}

// signerFaultOf words the answer on the signer of s. It is never Expired, since
// no renewal would help.
func (val *validation) signerFaultOf(s signed, first link, a answer) *fault {
	if a.fault == nil {
		return nil
	}
	f := &fault{Untrusted, a.fault.reason}
	if a.unknownRoot {
		q := signerQuestion(val.allRoots, s, first, time.Time{}, time.Time{})
		paths, _ := val.paths(q) // none is the usual case
		if len(paths) > 0 {
			f.reason = fmt.Sprintf("its root %q is trusted for time alone, and vouches for no signer", rootOf(paths[0]).Name())
		} else {
			val.noteUnknown(q, true)
		}
	}
	return f.about(fmt.Sprintf("the signer %q", s.signer.Certificate.Name()))
}

// checkFirstSigned checks signer i of p at its first attestation, given that the
// links from start on hold.
func (val *validation) checkFirstSigned(p proof, i, start int) signerCheck {
	first := p.links[p.signatures[i].first]
	if first.wrapper != nil && start == 0 { // a wrapper is always a proof's first link
		return val.checkWrappedSigner(p.signatures[i], first)
	}
	return val.checkSigner(p.signatures[i], first, first.signedAt(), p.links[start].since())
}

// nameSigner names in r the first signer whose signature is proved by the links
// from start on, and adds those after it to r.Signers. A signature from before
// start may have been made as late as r.Since. The newest has been checked.
func (val *validation) nameSigner(r *Result, p proof, start int, newest signerCheck, now time.Time) {
	var doubt *fault
	named := false
	for i, s := range p.signatures {
		first, c := p.links[s.first], newest
		switch {
		case s.first < start:
			c = val.checkSigner(s, first, r.Since, r.Since)
		case first.wrapper != nil && first.wrapper.Signer == "":
			c.fault = &fault{Untrusted, "a lapse before the notary's check"}
		case i < len(p.signatures)-1:
			c = val.checkFirstSigned(p, i, start)
		}
		if c.fault != nil {
			doubt = c.fault
			continue
		}
		r.relyOn(c)
		signedAt, independent := latest(first.signedAt(), r.Since), r.IndependentSince
		if independent.IsZero() {
			independent = now
		} else if s.first > start {
			independent = val.independentlySigned(p, s, now)
		}
		if !named {
			named = true
			val.name(r, s, first, c.Identity, s.first >= start)
			val.dateSignature(r, s, first, signedAt, independent)
		}
		val.checkUntilIndependent(r, s, first, c, independent)
	}
	if !named {
		r.Signer = ""
		r.note("who signed is no longer proved, because of " + doubt.reason)
	}
}

// name makes who, the good signer of s, the signer of r. firstHolds says whether
// its attestation first is among those that r rests on.
func (val *validation) name(r *Result, s signed, first link, who Identity, firstHolds bool) {
	r.Signer, r.SignerID = who.Name, who.ID
	// A wrapper has the name of an imported document's first signer, but not its root.
	if w := first.wrapper; w != nil && firstHolds && w.Signer != who.Name && val.vouchesForSigners(first) {
		r.Signer, r.SignerID = w.Signer, ""
		r.note(fmt.Sprintf("only the notary's word names %q, who signed before %s imported it", w.Signer, who))
	} else if who.ID == "" {
		r.note(fmt.Sprintf("only the notary vouches for the signer %q, whose key is %s", who.Name, Fingerprint(RootID(s.signer.Certificate.Certificate))))
	}
}

// dateSignature says in r from when the signature s is proved, where the dates of
// r would suggest more. Whoever has an attester of their own can date a signature
// back to a timestamp of another's. It counts from signedAt, and would from
// independent by the attesters that were chosen for time.
func (val *validation) dateSignature(r *Result, s signed, first link, signedAt, independent time.Time) {
	if signedAt.After(r.Since) {
		r.SignedSince = signedAt
	}
	if !r.IndependentSince.IsZero() && independent.After(latest(signedAt, r.IndependentSince)) {
		r.SignedSince = signedAt
		r.note(fmt.Sprintf("the independent date is that of the bytes alone; that they were signed on %s rests on the word of %q", date(signedAt), first.attester()))
		val.restOn(r, first, s)
	}
}

// checkUntilIndependent looks at the good signer c of s up to the time at which
// s is independently known to have existed. A thief with an attester of their own
// can date a signature to before the key was stolen, enclose a CRL of that time,
// and have all that renewed by an honest one.
func (val *validation) checkUntilIndependent(r *Result, s signed, first link, c signerCheck, independent time.Time) {
	if !independent.After(first.signedAt()) {
		return
	}
	if !r.IndependentSince.IsZero() {
		r.RevocationChecked = r.RevocationChecked && val.revocationChecked(c.path, independent)
	}
	stolen := val.repute(question{proved: independent}, c.path)
	if stolen == nil {
		return
	}
	r.IndependentSince, r.QualifiedBy = time.Time{}, Qualification{}
	val.restOn(r, first, s)
	remark := "no independent date shows that it was signed before " + stolen.reason
	if !strings.Contains(r.Reason, remark) {
		r.note(remark)
	}
}

// independentlySigned returns the earliest time at which s is known to have
// existed, on no word but that of attesters chosen for time. That may be now.
func (val *validation) independentlySigned(p proof, s signed, now time.Time) time.Time {
	since := val.independence(p.links[s.first:], p.signatures, now).since
	if since.IsZero() {
		return now
	}
	return since
}
