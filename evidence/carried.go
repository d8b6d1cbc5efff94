package evidence

import (
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/pki"
)

// informedBy is InformedBy, unless v came from there.
func (v *Verifier) informedBy(s *Set) *Verifier {
	if v.informed {
		return v
	}
	return v.InformedBy(s)
}

// InformedBy returns a verifier for sets that came together, and for no others.
// The revocation data that any of their parts carries then counts for all,
// whether or not that part is checked itself.
func (v *Verifier) InformedBy(sets ...*Set) *Verifier {
	c := carried{elements: map[*Element]bool{}, records: map[*Record]bool{}, values: map[*byte]bool{}}
	for _, s := range sets {
		for _, r := range s.Records {
			c.record(r)
		}
		c.sequence(s.Sequence)
		if s.Pins != nil {
			c.signedData(s.Pins.Signature)
		}
	}
	return v.knowing(c.Material)
}

// knowing returns v with revocation data from evidence that came together.
func (v *Verifier) knowing(m pki.Material) *Verifier {
	next := *v
	next.revocation, next.informed = v.revocation.With(m), true
	return &next
}

// carried gathers the verification data of a set. Its maps have what it has
// been through, since the parts of a set share much.
type carried struct {
	pki.Material
	elements map[*Element]bool
	records  map[*Record]bool
	values   map[*byte]bool // by where they start
}

func (c *carried) record(r *Record) {
	if r == nil || c.records[r] {
		return
	}
	c.records[r] = true
	c.signedData(r.Signature)
	for _, chain := range r.Chains {
		c.steps(chain.Steps...)
	}
	if w := r.Wrapper; w != nil {
		c.steps(Step{Attestation: w.Attestation, Data: w.Data})
	}
	c.former(r.Former)
}

func (c *carried) former(f *Former) {
	if f != nil {
		c.data(f.Data)
		c.record(f.Record)
		c.sequence(f.Sequence)
	}
}

func (c *carried) sequence(s *Sequence) {
	if s == nil {
		return
	}
	for _, e := range s.Elements {
		if e == nil || c.elements[e] {
			continue
		}
		c.elements[e] = true
		c.data(e.Data)
		c.signedData(e.Signature)
		c.steps(e.Steps...)
		for _, m := range e.Members {
			c.signedData(m.Signature)
			c.former(m.Former)
		}
	}
}

func (c *carried) steps(steps ...Step) {
	for _, step := range steps {
		c.signedData(step.Attestation)
		c.data(step.Data)
	}
}

func (c *carried) data(d VerificationData) {
	add := func(to *[][]byte, items [][]byte) {
		for _, der := range items {
			if c.isNew(der) {
				*to = append(*to, der)
			}
		}
	}
	add(&c.Certificates, d.Certificates)
	add(&c.CRLs, d.CRLs)
	add(&c.OCSP, d.OCSP)
}

// signedData takes a signature or an attestation. That of a log is not ASN.1, and carries nothing.
func (c *carried) signedData(b []byte) {
	if !c.isNew(b) {
		return
	}
	if v, err := ber.Parse(b); err == nil {
		c.Collect(v)
	}
}

func (c *carried) isNew(b []byte) bool {
	if len(b) == 0 || c.values[&b[0]] {
		return false
	}
	c.values[&b[0]] = true
	return true
}
