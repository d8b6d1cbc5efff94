package evidence

import (
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"mopsfs/evidence/internal/algo"
	"mopsfs/info"
	"mopsfs/info/text"
)

var xmlRoot = xml.Name{Space: xmlNamespace, Local: "EvidenceRecord"}

// IsXML reports whether b starts as one of our .er.xml files. If it does it is
// for [ParseXML], and if not for [ParseForeign].
func IsXML(b []byte) bool {
	decoder, err := text.NewXMLDecoder(b)
	for err == nil {
		var token xml.Token
		token, err = decoder.Token()
		if start, ok := token.(xml.StartElement); ok {
			return start.Name == xmlRoot
		}
	}
	return false
}

// ParseXML reads an .er.xml file, also after an editor has changed its white
// space or encoding. It checks the form only.
func ParseXML(b []byte) (*Set, error) {
	p, _, err := openXML(b, xmlRoot.Local)
	if err != nil {
		return nil, err
	}
	set := new(Set)
	for a := range p.each("Document", maxItems, "name", "structure") {
		r := p.record(a)
		r.Gathered = p.gathered()
		set.Records = append(set.Records, r)
	}
	if a, ok := p.open("Sequence", "folder"); ok {
		set.Sequence = p.sequence(a)
		p.close()
		set.Pins = p.pins()
	}
	set.Explanation = p.explanation()
	if err := p.finish(); err != nil {
		return nil, err
	}
	if set.Sequence == nil && len(set.Records) == 0 && set.Explanation == nil {
		return nil, errors.New("the record holds neither a document nor a sequence")
	}
	return set, nil
}

// openXML starts on a file, and takes the start tag of its root.
func openXML(b []byte, root string, allowed ...string) (*xmlParser, xmlAttributes, error) {
	if int64(len(b)) > MaxFileSize {
		return nil, nil, exceeds(MaxFileSize>>30, "GiB")
	}
	decoder, err := text.NewXMLDecoder(b)
	if err != nil {
		return nil, nil, err
	}
	p := &xmlParser{xmlReader: xmlReader{decoder: decoder, room: memoryFor(int64(len(b)))}, shared: map[string]*sharedValue{}, fileSize: int64(len(b))}
	a, ok := p.open(root, append(allowed, "version")...)
	p.version = a.get("version")
	switch {
	case p.err != nil:
		return nil, nil, p.err
	case !ok && root == xmlRoot.Local:
		return nil, nil, errors.New("the XML is not a mopsfs evidence record")
	case !ok:
		return nil, nil, errors.New("the XML is not a request to a mopsfs notary")
	case p.version != xmlVersion1 && p.version != xmlVersion2:
		return nil, nil, fmt.Errorf("the record has format version %.20q, and this program reads versions %s and %s", p.version, xmlVersion1, xmlVersion2)
	}
	return p, a, nil
}

type xmlParser struct {
	xmlReader
	version string
	shared  map[string]*sharedValue
	tails   []*sharedValue
	// users has the references of each document, element and tail. They are
	// resolved last, since the values come at the end of the file.
	users [][]reference

	// These are held to caps.
	depth, tailSteps   int
	fileSize, referred int64
}

func (p *xmlParser) base64(s string) []byte {
	b, err := base64.StdEncoding.Strict().DecodeString(s)
	p.fail(err)
	return b
}

func (p *xmlParser) hex(s string) []byte {
	b, err := hex.DecodeString(strings.TrimSpace(s))
	p.fail(err)
	return b
}

func (p *xmlParser) text(s string) string {
	s, err := url.PathUnescape(s)
	p.fail(err)
	return s
}

func (p *xmlParser) hash(name string) crypto.Hash {
	h, err := info.ParseHash(name)
	if err != nil {
		p.fail(algo.UnsupportedError(fmt.Sprintf("hash %.40q", name)))
	}
	return h
}

func (p *xmlParser) structure(a xmlAttributes, allowed ...Structure) Structure {
	s := Structure(a.get("structure"))
	if !slices.Contains(allowed, s) {
		p.fail(fmt.Errorf("the structure is %.20q, and not one of %v", s, allowed))
	}
	return s
}

func (p *xmlParser) record(a xmlAttributes) *Record {
	p.users = append(p.users, nil)
	r := &Record{Name: p.text(a.get("name")), Structure: p.structure(a, AS, MTS, NAW), Signature: p.base64(p.required("Signature"))}
	if r.Wrapper = p.wrapper(); r.Wrapper == nil {
		r.Former = p.former()
	}
	for a := range p.each("Chain", maxHashes, "hash", "tail") {
		r.Chains = append(r.Chains, Chain{p.hash(a.get("hash")), p.hex(p.required("Digest")), p.steps()})
		if id := a.get("tail"); id != "" {
			p.refer(reference{tailID: id, record: r, chain: len(r.Chains) - 1})
		}
	}
	return r
}

func (p *xmlParser) siblings() (path Path) {
	for range p.each("Sibling", maxSiblings) {
		path = append(path, p.hex(string(p.advance())))
	}
	return path
}

func (p *xmlParser) steps() []Step {
	var steps []Step
	var tags []xmlAttributes
	for a := range p.each("Step", maxSteps, stepAttributes...) {
		p.spend(stepCost)
		steps, tags = append(steps, Step{Path: p.siblings()}), append(tags, a)
	}
	for i, a := range tags {
		p.refer(stepReference(a, &steps[i].Path, &steps[i].Attestation, &steps[i].Data))
	}
	return steps
}

func (p *xmlParser) digests() Digests {
	digests := Digests{}
	for d := range p.each("Digest", maxHashes, "hash") {
		h := p.hash(d.get("hash"))
		if _, twice := digests[h]; twice {
			p.fail(fmt.Errorf("a document has two %s digests", info.HashName(h)))
		}
		digests[h] = p.hex(string(p.advance()))
	}
	return digests
}

func (p *xmlParser) sequence(a xmlAttributes) *Sequence {
	s, hashes := &Sequence{ID: p.hex(a.get("folder"))}, 1
	for a := range p.each("Element", maxItems, "structure", "hash", "data") {
		s.Elements = append(s.Elements, p.element(a))
		if s.renewsHash(len(s.Elements) - 1) {
			if hashes++; hashes > maxHashes {
				p.fail(exceeds(maxHashes, "hashes in turn in a sequence"))
			}
		}
	}
	return s
}

func (p *xmlParser) element(a xmlAttributes) *Element {
	p.users = append(p.users, nil)
	e := &Element{Structure: p.structure(a, MDS, SLS), Hash: p.hash(a.get("hash"))}
	p.refer(reference{dataIDs: a.get("data"), data: &e.Data})
	for c := range p.each("Change", maxItems, "op", "name", "kind", "ref", "cause", "detail") {
		e.Changes = append(e.Changes, Change{
			Op(p.text(c.get("op"))), p.text(c.get("name")), Kind(p.text(c.get("kind"))),
			p.hex(c.get("ref")), Cause(p.text(c.get("cause"))), p.text(c.get("detail")),
		})
	}
	e.Users = p.elementUsers()
	for range p.each("Member", maxItems) {
		e.Members = append(e.Members, Member{p.base64(p.required("Signature")), p.digests(), p.former()})
	}
	e.Past, e.Signature, e.Steps = p.hex(p.value("Past")), p.base64(p.value("Signature")), p.steps()
	return e
}

func (p *xmlParser) elementUsers() *Users {
	if p.version == xmlVersion1 {
		return nil
	}
	a, ok := p.open("Users", "salt")
	if !ok {
		return nil
	}
	defer p.close()
	u := &Users{Salt: p.hex(a.get("salt"))}
	for user := range p.each("User", maxItems, "name") {
		u.Names = append(u.Names, p.text(user.get("name")))
	}
	return u
}

func (p *xmlParser) explanation() *Explanation {
	if p.version == xmlVersion1 {
		return nil
	}
	a, ok := p.open("Explanation", "report", "roots")
	if !ok {
		return nil
	}
	defer p.close()
	report, roots := p.hex(a.get("report")), p.hex(a.get("roots"))
	if len(report) != sha256.Size || len(roots) != sha256.Size {
		p.fail(errors.New("the digests of the explanation are not SHA-256"))
		return nil
	}
	return &Explanation{[sha256.Size]byte(report), [sha256.Size]byte(roots)}
}

func (p *xmlParser) pins() *Pins {
	if p.version == xmlVersion1 {
		return nil
	}
	if _, ok := p.open("Pins"); !ok {
		return nil
	}
	defer p.close()
	pins := new(Pins)
	for a := range p.each("Pin", maxItems, "path", "element") {
		element, err := strconv.Atoi(a.get("element"))
		p.fail(err)
		pins.Folders = append(pins.Folders, Pin{p.text(a.get("path")), element, p.hex(string(p.advance()))})
	}
	pins.Signature = p.base64(p.required("Signature"))
	return pins
}
