package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// This file reads the values that an .er.xml file holds once, at its end, and
// puts them wherever they are referred to.

type sharedValue struct {
	element string
	value   []byte
	steps   []Step // of a tail
	size    int64  // of the value, or of all that the steps refer to
	user    int    // which of the parser's users the tail is
}

// A reference is the ids that something gives, and where their values go.
type reference struct {
	attestationID, dataIDs, siblingIDs, tailID string

	attestation *Attestation // nil unless it is a step's
	data        *VerificationData
	path        *Path
	record      *Record // with chain, which one the tail belongs to
	chain       int
}

var stepAttributes = []string{"attestation", "data", "path"}

func stepReference(a xmlAttributes, path *Path, attestation *Attestation, data *VerificationData) reference {
	return reference{
		attestationID: a.get("attestation"), dataIDs: a.get("data"), siblingIDs: a.get("path"),
		attestation: attestation, data: data, path: path,
	}
}

func (p *xmlParser) refer(r reference) {
	last := &p.users[len(p.users)-1]
	*last = append(*last, r)
}

func (p *xmlParser) sharedValues() {
	for {
		s := &sharedValue{element: p.peek().Local}
		if !slices.Contains([]string{"Attestation", "Certificate", "CRL", "OCSP", "Node", "Tail"}, s.element) {
			return
		}
		a, ok := p.open(s.element, "id")
		if !ok {
			return
		}
		if _, twice := p.shared[a.get("id")]; twice {
			p.fail(fmt.Errorf("the id %.40q is used twice", a.get("id")))
		}
		if len(p.shared) == maxItems {
			p.fail(exceeds(maxItems, "shared values"))
		}
		switch s.element {
		case "Tail":
			s.user, p.users, p.tails = len(p.users), append(p.users, nil), append(p.tails, s)
			s.steps = p.steps()
		case "Node":
			s.value = p.hex(string(p.advance()))
		default:
			s.value = p.base64(string(p.advance()))
		}
		s.size, p.shared[a.get("id")] = int64(len(s.value)), s
		p.close()
	}
}

// finish reads the shared values and the end of the file, and fills in all
// references.
func (p *xmlParser) finish() (err error) {
	p.sharedValues()
	p.close()
	if p.end(); p.err != nil {
		return p.err
	}
	for _, tail := range p.tails { // first, since chains take copies of their steps
		if tail.size, err = p.resolve(p.users[tail.user]); err != nil {
			return err
		}
		p.users[tail.user] = nil
	}
	for _, references := range p.users {
		if _, err := p.resolve(references); err != nil {
			return err
		}
	}
	return nil
}

// resolve fills in the references of one user, and returns the size of their values.
func (p *xmlParser) resolve(references []reference) (referred int64, err error) {
	for _, r := range references {
		size, err := p.fill(r)
		if err := cmp.Or(err, p.err); err != nil {
			return 0, err
		}
		if referred += size; referred > maxReferred {
			return 0, exceeds(maxReferred>>20, "MiB that one document or element refers to")
		}
	}
	if p.referred += referred; p.referred > maxExpansion*p.fileSize {
		return 0, exceeds(maxExpansion, "times its own size in values referred to")
	}
	return referred, nil
}

// fill resolves r, and returns the size of its values.
func (p *xmlParser) fill(r reference) (size int64, err error) {
	get := func(id, what string, elements ...string) *sharedValue {
		s := p.shared[id]
		if s == nil || !slices.Contains(elements, s.element) {
			s, err = new(sharedValue), fmt.Errorf("the record has no %s with the id %.40q", what, id)
		}
		size += s.size
		p.spend(idCost)
		return s
	}
	if r.attestation != nil {
		*r.attestation = get(r.attestationID, "attestation", "Attestation").value
	}
	for id := range strings.FieldsSeq(r.siblingIDs) {
		if len(*r.path) == maxSiblings {
			return 0, exceeds(maxSiblings, "siblings in one path")
		}
		*r.path = append(*r.path, get(id, "node", "Node").value)
	}
	if r.record != nil {
		steps, tail := &r.record.Chains[r.chain].Steps, get(r.tailID, "tail", "Tail").steps
		if p.tailSteps += len(tail); p.tailSteps > maxTailSteps || len(*steps)+len(tail) > maxSteps {
			return 0, errors.Join(err, exceeds(maxTailSteps, fmt.Sprintf("steps taken from tails, or of %d in one chain", maxSteps)))
		}
		if p.spend(elementCost * len(tail)) {
			*steps = append(*steps, tail...)
		}
	}
	count := 0
	for id := range strings.FieldsSeq(r.dataIDs) {
		if count++; count > maxData {
			return 0, exceeds(maxData, "items of verification data in one place")
		}
		switch s := get(id, "verification data", "Certificate", "CRL", "OCSP"); s.element {
		case "Certificate":
			r.data.Certificates = append(r.data.Certificates, s.value)
		case "CRL":
			r.data.CRLs = append(r.data.CRLs, s.value)
		case "OCSP":
			r.data.OCSP = append(r.data.OCSP, s.value)
		}
	}
	return size, err
}
