package foreign

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/internal/xmldsig"
)

const xmlersNamespace = "urn:ietf:params:xml:ns:ers"

// An xmlers reads an RFC 6283 record, and keeps the first error.
type xmlers struct {
	loose pki.Material
	err   error
}

func (x *xmlers) fail(err error) { x.err = cmp.Or(x.err, err) }

func parseXMLERS(b []byte) (*Record, error) {
	doc, err := c14n.Parse(b)
	if err != nil {
		return nil, fmt.Errorf("reading the XML: %w", err)
	}
	root := doc.Root()
	if root.Tag != "EvidenceRecord" || root.NamespaceURI() != xmlersNamespace {
		return nil, ErrUnknown
	}
	x, record := new(xmlers), &Record{Format: RFC6283}
	if version, _ := strconv.ParseFloat(c14n.Attribute(root, "Version"), 64); version != 1 {
		x.fail(fmt.Errorf("its version is %.20q, not 1.0", c14n.Attribute(root, "Version")))
	}
	record.encrypted = len(children(root, "EncryptionInformation")) > 0
	collect(&x.loose, children(root, "SupportingInformationList")...)
	sequence := x.one(root, "ArchiveTimeStampSequence")
	chains := x.ordered(sequence, "ArchiveTimeStampChain", MaxChains)
	for i, e := range chains {
		c := x.chain(e)
		if i > 0 {
			c.past = sync.OnceValues(func() ([][]byte, error) { return c.hashEarlier(sequence, chains[:i], chains[i:]) })
		}
		record.Chains = append(record.Chains, c)
	}
	if x.err != nil {
		return nil, fmt.Errorf("reading the RFC 6283 record: %w", x.err)
	}
	record.Loose = x.loose
	return record, record.checkLoose()
}

func (x *xmlers) chain(e *etree.Element) *Chain {
	c := new(Chain)
	c.method, c.Err = c14n.Named(c14n.Attribute(x.one(e, "CanonicalizationMethod"), "Algorithm"))
	var err error
	c.Hash, err = xmldsig.ParseHash(c14n.Attribute(x.one(e, "DigestMethod"), "Algorithm"))
	c.Err = cmp.Or(err, c.Err)
	for _, stamp := range x.ordered(e, "ArchiveTimeStamp", maxStamps) {
		c.Stamps = append(c.Stamps, x.stamp(c, stamp))
	}
	return c
}

func (x *xmlers) stamp(c *Chain, e *etree.Element) *Stamp {
	s := new(Stamp)
	if len(children(e, "HashTree")) > 0 {
		for _, sequence := range x.ordered(x.one(e, "HashTree"), "Sequence", maxLists) {
			var list [][]byte
			for _, value := range children(sequence, "DigestValue") {
				list = append(list, x.base64(value))
			}
			s.Lists = append(s.Lists, list)
		}
	}
	timestamp := x.one(e, "TimeStamp")
	token := x.one(timestamp, "TimeStampToken")
	if kind := c14n.Attribute(token, "Type"); kind == "RFC3161" {
		s.Token = x.base64(token)
	} else {
		c.Err = algo.UnsupportedError(fmt.Sprintf("timestamps of type %.40q", kind))
	}
	collect(&s.Material, children(timestamp, "CryptographicInformationList")...)
	collect(&x.loose, children(e, "Attributes")...)
	s.self = sync.OnceValues(func() ([][]byte, error) { return c.hashForms(timestamp, timestamp.Child) })
	return s
}

// collect adds the verification data that is in base64 anywhere in the elements.
// RFC 6283 leaves their content open, so it goes by shape and not by Type.
func collect(m *pki.Material, elements ...*etree.Element) {
	for _, e := range elements {
		b, _ := c14n.Base64(c14n.Text(e))
		if v, err := ber.Parse(b); err == nil {
			m.Collect(v)
		}
		collect(m, e.ChildElements()...)
	}
}

// hashEarlier hashes the sequence as it was before the later chains came. The
// RFC does not say what becomes of the white space around those, so each of
// the likely ways to have added them is undone.
func (c *Chain) hashEarlier(sequence *etree.Element, earlier, later []*etree.Element) ([][]byte, error) {
	all := slices.DeleteFunc(slices.Clone(sequence.Child), func(t etree.Token) bool {
		e, ok := t.(*etree.Element)
		return ok && slices.Contains(later, e)
	})
	end, next := 0, later[0].Index()
	for _, e := range earlier {
		end = max(end, e.Index()+1)
	}
	if slices.ContainsFunc(later, func(e *etree.Element) bool { return e.Index() < end }) {
		return c.hashForms(sequence, all)
	}
	before, tail := sequence.Child[:end], sequence.Child[later[len(later)-1].Index()+1:]
	return c.hashForms(sequence, all, before, sequence.Child[:next], slices.Concat(before, tail))
}

// hashForms hashes the canonical form of e with each list of children.
func (c *Chain) hashForms(e *etree.Element, forms ...[]etree.Token) (hashes [][]byte, err error) {
	for _, form := range slices.CompactFunc(forms, slices.Equal) {
		b, err := c.method.Element(e, form)
		if err != nil {
			return nil, err
		}
		hashes = append(hashes, algo.Sum(c.Hash, b))
	}
	return hashes, nil
}

func children(e *etree.Element, name string) []*etree.Element {
	return c14n.Children(e, xmlersNamespace, name)
}

// one returns the only child of that name, or fails and returns an empty one.
func (x *xmlers) one(e *etree.Element, name string) *etree.Element {
	found, err := c14n.Child(e, xmlersNamespace, name)
	if err != nil {
		x.fail(err)
		return etree.NewElement(name)
	}
	return found
}

// ordered returns the children of that name, at least one, by their Order.
func (x *xmlers) ordered(e *etree.Element, name string, limit int) []*etree.Element {
	found := children(e, name)
	if len(found) > limit {
		x.fail(exceeds(limit, name+" elements in one "+e.Tag))
		return nil
	}
	if len(found) == 0 {
		x.fail(fmt.Errorf("%s has no %s", e.Tag, name))
	}
	order, taken := map[*etree.Element]int{}, map[int]bool{}
	for _, child := range found {
		n, err := strconv.Atoi(c14n.Attribute(child, "Order"))
		if err != nil || taken[n] {
			x.fail(fmt.Errorf("a %s lacks an Order of its own", name))
		}
		order[child], taken[n] = n, true
	}
	slices.SortFunc(found, func(a, b *etree.Element) int { return cmp.Compare(order[a], order[b]) })
	return found
}

func (x *xmlers) base64(e *etree.Element) []byte {
	b, err := c14n.Base64(c14n.Text(e))
	if err != nil {
		x.fail(errors.New("a " + e.Tag + " is not base64"))
	}
	return b
}
