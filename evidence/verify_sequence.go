package evidence

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/pki"
)

// A checkedElement is an element whose hashes and signatures are right.
type checkedElement struct {
	links  []link
	signed *signed // nil if the element is not signed
}

// element checks element i. Of the others it reads only the steps of those it
// links to, so it takes Past as given.
func (v *Verifier) element(s *Sequence, i int) (c checkedElement, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("element %d: %w", i+1, err)
		}
	}()
	e := s.Elements[i]
	statement, err := s.statement(i)
	if err != nil {
		return c, err
	}
	if c.links, err = v.steps(e.Hash, e.leaf(statement), e.Steps, 1); err != nil {
		return c, err
	}
	for j := range c.links {
		c.links[j].label += fmt.Sprintf(" of element %d", i+1)
	}
	if len(e.Signature) == 0 {
		if len(e.Changes) > 0 {
			err = errors.New("its changes are not signed")
		}
		return c, err
	}
	// Whoever verifies a folder asks for its sequence, and then for each entry.
	signature, err := v.elements.Get(encoding{byte(e.Hash)}.bytes(statement).bytes(e.Signature), func() (signed, error) {
		return v.signature(bytes.Clone(e.Signature), e.Hash, statement)
	})
	if err == nil && signature.Hash != e.Hash {
		err = errors.New("its signature uses another hash")
	}
	if err == nil && !signature.signsElement() {
		err = errors.New("its signature was made for a document, not for an element")
	}
	c.signed = &signature
	return c, err
}

// A walk verifies the elements of a whole sequence as they are needed.
type walk struct {
	*validation
	*Sequence
	checked map[int]checkedElement
}

func (val *validation) walk(s *Sequence) (*walk, Result, error) {
	var r Result
	for i, e := range s.Elements {
		if e == nil || len(e.Steps) == 0 {
			return nil, r, fmt.Errorf("element %d is missing, or its attestation is", i+1)
		}
		r.Structure, r.Hash, r.Attestations = e.Structure, e.Hash, r.Attestations+len(e.Steps)
	}
	if len(s.Elements) == 0 {
		return nil, r, errors.New("the sequence is empty")
	}
	if err := s.checkUsers(); err != nil {
		return nil, r, err
	}
	if steps := s.Elements[len(s.Elements)-1].Steps; !steps[len(steps)-1].Data.empty() {
		return nil, r, errUncovered
	}
	w := &walk{val, s, map[int]checkedElement{}}
	for _, e := range s.Elements { // a skipped element may know of a revocation
		w.learn(pki.Material(e.Data))
		for _, step := range e.Steps {
			w.learn(pki.Material(step.Data))
		}
	}
	return w, r, nil
}

func (w *walk) check(i int) (checkedElement, error) {
	if c, ok := w.checked[i]; ok {
		return c, nil
	}
	c, err := w.element(w.Sequence, i)
	if err != nil {
		return c, err
	}
	var past []byte
	if w.renewsHash(i) {
		if past, err = w.past(i); err != nil {
			return c, err
		}
	}
	if !bytes.Equal(past, w.Elements[i].Past) {
		return c, fmt.Errorf("element %d: its hash renewal does not match the elements before it", i+1)
	}
	for _, l := range c.links {
		w.learn(l.data...)
	}
	if c.signed != nil {
		w.learn(c.signed.Material)
	}
	w.checked[i] = c
	return c, nil
}

// route returns the attestations that lead from element i to element end. It
// skips only to an element that was attested while the last one checked was
// still good, and never past a hash renewal.
func (w *walk) route(i, end int) ([]link, error) {
	var links []link
	for {
		c, err := w.check(i)
		if err != nil {
			return nil, err
		}
		if links = append(links, c.links...); i == end {
			return links, nil
		}
		latest := &links[len(links)-1]
		i = w.next(*latest, i, end)
		*latest = latest.coveredBy(w.Elements[i])
	}
}

func (l link) coveredBy(e *Element) link {
	l.data = append(slices.Clip(l.data), pki.Material(e.Data))
	return l
}

// next returns the farthest element that may follow element i on a route.
func (w *walk) next(latest link, i, end int) int {
	next := i + 1
	for distance, scanned := 2, i+1; i+distance <= end && (i+1)%distance == 0; distance *= 2 {
		for ; scanned < i+distance; scanned++ {
			if w.renewsHash(scanned) {
				return next
			}
		}
		e := w.Elements[i+distance]
		if e.Structure == SLS && w.good(latest.coveredBy(e), w.claimedTime(e.Steps[0].Attestation)).fault == nil {
			next = i + distance
		}
	}
	return next
}

// Sequence verifies a whole sequence: every element, and that the first is
// still proved. Its dates are those of that first element; see
// [Verifier.Listing] for what the folder holds now. It reads no member's bytes;
// see [Verifier.Member].
func (v *Verifier) Sequence(s *Sequence, now time.Time) Result {
	_, r := v.sequence(s, now)
	return r
}

// sequence is Sequence. If the result is intact, the walk has checked every element.
func (v *Verifier) sequence(s *Sequence, now time.Time) (*walk, Result) {
	w, r, err := v.informedBy(&Set{Sequence: s}).validation(now).walk(s)
	if err != nil {
		return nil, r.broken(err)
	}
	r.FirstAttested = v.claimedTime(s.Elements[0].Steps[0].Attestation)
	for i := range s.Elements {
		if _, err := w.check(i); err != nil {
			return nil, r.broken(err)
		}
	}
	r = w.concludeFrom(r, 0, now)
	w.judgeSigners(&r, now)
	if len(r.Signers.All()) > 1 {
		r.Signer, r.SignerID = "", ""
	}
	r.Checked = r.Attestations
	return w, r
}

// concludeFrom completes r with the verdict on element i and its signer.
func (w *walk) concludeFrom(r Result, i int, now time.Time) Result {
	links, err := w.route(i, len(w.Elements)-1)
	if err != nil {
		return r.broken(err)
	}
	p := proof{links: links}
	if signature := w.checked[i].signed; signature != nil {
		p.signatures = []signed{*signature}
	}
	r = w.conclude(r, p, now)
	r.Existed = Existence{} // an element is no document
	return r
}

// judgeSigners adds to r the signer of each later element, and fails r unless
// all were good. An attestation that the route skipped has not been judged, so
// its date counts only if it was good when the attestations after it prove it
// to have existed.
func (w *walk) judgeSigners(r *Result, now time.Time) {
	proved, independent := now, now
	for i := len(w.Elements) - 1; i > 0 && r.State == Protected; i-- {
		c := w.checked[i]
		var signatures []signed
		if c.signed != nil {
			signatures = []signed{*c.signed}
		}
		for j, l := range slices.Backward(c.links) {
			if j == len(c.links)-1 && i < len(w.Elements)-1 {
				l = l.coveredBy(w.Elements[i+1])
			}
			if l.time.Before(proved) && w.good(l, proved).fault == nil {
				proved = l.time
			}
			if l.time.Before(independent) && w.independent(l, independent, signatures) {
				independent = l.time
			}
		}
		if c.signed == nil {
			continue
		}
		first := c.links[0]
		signer := w.checkSigner(*c.signed, first, first.time, latest(proved, r.Since))
		if signer.fault == nil && proved.After(latest(first.time, r.Since)) { // no lapse accounts for it
			signer = w.checkSigner(*c.signed, first, proved, proved)
		}
		signer.fault = signer.fault.about(fmt.Sprintf("element %d", i+1))
		r.relyOn(signer)
		if signer.fault == nil {
			w.checkUntilIndependent(r, *c.signed, first, signer, independent)
		}
	}
}

// Member verifies one document of a sequence, member m of element i, and
// checks only the attestations that it needs. Content and error are as for
// [Verifier.Record].
func (v *Verifier) Member(s *Sequence, i, m int, content Content, now time.Time) (Result, error) {
	w, r, err := v.informedBy(&Set{Sequence: s}).validation(now).walk(s)
	if err == nil && (i < 0 || i >= len(s.Elements) || m < 0 || m >= len(s.Elements[i].Members)) {
		err = errNoMember
	}
	if err != nil {
		return r.broken(err), nil
	}
	return w.member(r, i, m, content, now)
}

func (w *walk) member(r Result, i, m int, content Content, now time.Time) (Result, error) {
	r.FirstAttested = w.claimedTime(w.Elements[i].Steps[0].Attestation)
	w.outlineFormer(&r, w.Elements[i].Members[m].Former)
	found, err := w.memberTrail(i, m, 0)
	if err != nil {
		return r.broken(err), nil
	}
	r.Hash = found.links[len(found.links)-1].hash
	return w.document(r, found, content, now)
}

// memberTrail checks the elements that carry member m of element i.
func (w *walk) memberTrail(i, m, depth int) (trail, error) {
	member, end := w.Elements[i].Members[m], i-1
	found := trail{signature: member.Signature}
	for _, e := range w.Elements[i:] {
		digest, carried := member.Digests[e.Hash]
		if !carried {
			break
		}
		if end++; end == i || w.renewsHash(end) {
			found.claims = append(found.claims, claim{e.Hash, digest})
		}
	}
	if end < i {
		return found, errors.New("the document has no digest under its element's hash")
	}
	var err error
	if found.links, err = w.route(i, end); err != nil || member.Former == nil {
		return found, err
	}
	before, err := w.former(member.Former, depth+1)
	return found.after(before, err)
}

// Entry checks that element i was signed by a trusted owner and attested as it
// stands by an attester that was trusted then, without following that
// attestation to the present. That ties a name to a document whose own record
// carries the proof on. Only the steps of the linked elements are read, and the
// others may be nil.
func (v *Verifier) Entry(s *Sequence, i int) Result {
	if i < 0 || i >= len(s.Elements) || s.Elements[i] == nil {
		return Result{}.broken(fmt.Errorf("element %d is missing", i+1))
	}
	e := s.Elements[i]
	r := Result{Structure: e.Structure, Hash: e.Hash}
	c, err := v.element(s, i)
	if err == nil && c.signed == nil {
		err = fmt.Errorf("element %d is not signed", i+1)
	}
	if err != nil {
		return r.broken(err)
	}
	val, first := v.validation(time.Time{}), c.links[0]
	val.study(proof{links: c.links, signatures: []signed{*c.signed}})
	r.State, r.Intact, r.FirstAttested = Protected, true, first.time
	r.fail(val.good(first, first.time).fault)
	r.fail(val.signerFault(*c.signed, first, first.time, first.time))
	return r
}
