package evidence

import (
	"fmt"
	"time"

	"mopsfs/evidence/internal/pki"
)

// A proof is evidence whose hashes and signatures were found right.
type proof struct {
	links      []link         // in order, each covered by the next
	signatures []signed       // oldest first: an imported document has more than one
	loose      []pki.Material // revocation data that belongs to no link
}

// study learns all the revocation data in p.
func (val *validation) study(p proof) {
	val.learn(p.loose...)
	for _, l := range p.links {
		val.learn(l.data...)
	}
	for _, s := range p.signatures {
		val.learn(s.Material)
	}
}

// conclude completes r for an intact proof. Each link must have been good when
// the next was made, and the last must be good now; where one was not, the
// proof holds only from the next on.
func (val *validation) conclude(r Result, p proof, now time.Time) Result {
	val.study(p)
	r.State, r.Intact, r.Checked, r.FirstAttested = Protected, true, len(p.links), p.links[0].since()
	p = val.withoutMisdated(p)
	start, last := 0, len(p.links)-1
	restart := func(at int, f *fault) {
		start = at
		r.Reason = fmt.Sprintf("proved only since the renewal of %s, because of %s", date(p.links[at].time), f.reason)
	}
	answers := make([]answer, len(p.links))
	for i, l := range p.links[:last] {
		a := val.good(l, p.links[i+1].time)
		if answers[i] = a; a.fault != nil {
			restart(i+1, a.fault)
		}
	}
	for i := 1; i < len(p.signatures); i++ { // an imported proof is no better than its signer
		if imported := p.signatures[i].first; imported > start {
			if f := val.checkFirstSigned(p, i-1, start).fault; f != nil {
				restart(imported, f)
			}
		}
	}
	a := val.good(p.links[last], now)
	answers[last], r.Since = a, p.links[start].since()
	r.ValidUntil, r.Attester, r.AttesterID, r.UnknownRoot = a.until, p.links[last].attester(), a.rootID(), a.unknownRoot
	r.fail(a.fault)
	var newest signerCheck
	if len(p.signatures) > 0 {
		r.Signer = p.signatures[0].signer.Certificate.Name()
		newest = val.checkFirstSigned(p, len(p.signatures)-1, start)
		r.fail(newest.fault)
	}
	if r.State == Untrusted && (a.unknownRoot || newest.unknownRoot) {
		r.Existed = val.existence(p, now)
	}
	if r.State != Protected {
		return r
	}
	r.RevocationChecked = true
	for i := start; i <= last; i++ {
		r.RevocationChecked = r.RevocationChecked && val.revocationChecked(answers[i].path, p.needed(i, now))
	}
	val.judgeIndependence(&r, p.links[start:], answers[start:], p.signatures, now)
	if len(p.signatures) > 0 {
		r.RevocationChecked = r.RevocationChecked && newest.revocationChecked
		val.nameSigner(&r, p, start, newest, now)
	}
	return r
}

// needed returns until when link i has to be good: until the next, or now.
func (p proof) needed(i int, now time.Time) time.Time {
	if i+1 < len(p.links) {
		return p.links[i+1].time
	}
	return now
}
