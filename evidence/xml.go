package evidence

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"mopsfs/info"
)

const xmlNamespace = "urn:mopsfs:evidence"

// The versions of .er.xml files. A file is written in the first that can hold
// it, so that older programs read all that they can.
const (
	xmlVersion1 = "1"
	xmlVersion2 = "2" // adds Pins, Users, Gathered and Explanation
)

// A Set is what one .er.xml file holds: the records of some documents, the
// sequence of a folder, or both.
type Set struct {
	Records  []*Record
	Sequence *Sequence
	Pins     *Pins // of the folder and all below it; only beside a Sequence
	// Explanation is set at the top of a bundle that explains itself.
	Explanation *Explanation
}

// ReportName is the name of the report at the top of a bundle that explains itself.
const ReportName = "Open first.mops.html"

// An Explanation has the SHA-256 of what a bundle holds for people to read. It is
// not signed: it shows a careless change, and proves nothing.
type Explanation struct {
	Report, Roots [sha256.Size]byte
}

// XML returns the set as an .er.xml file. Attestations and verification data
// are written once however often they are used, and so are the siblings and
// renewals that several records share. The output is ASCII, and the same for
// the same set.
func (s *Set) XML() []byte {
	w := newXMLWriter(len(s.Records) > 1)
	for _, r := range s.Records {
		w.record(r)
	}
	if s.Sequence != nil {
		w.sequence(s.Sequence)
		w.pins(s.Pins)
	}
	if e := s.Explanation; e != nil {
		w.version = xmlVersion2
		fmt.Fprintf(&w.body, "  <Explanation report=\"%x\" roots=\"%x\"/>\n", e.Report, e.Roots)
	}
	return w.file(xmlRoot.Local, "")
}

type xmlWriter struct {
	version      string
	body, shared bytes.Buffer
	ids          map[string]string // element name and bytes to id

	many      bool  // nodes and tails are worth sharing
	tailSteps int   // that chains have taken from tails
	referred  int64 // bytes of attestations and verification data, counted at each use
}

func newXMLWriter(many bool) *xmlWriter {
	return &xmlWriter{version: xmlVersion1, ids: map[string]string{}, many: many}
}

func (w *xmlWriter) file(root, attributes string) []byte {
	head := fmt.Appendf(nil, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<%s xmlns=%q version=%q%s>\n", root, xmlNamespace, w.version, attributes)
	return slices.Concat(head, w.body.Bytes(), w.shared.Bytes(), []byte("</"+root+">\n"))
}

// escape percent-encodes text, since names may hold bytes that XML forbids.
// Nothing that XML treats specially is left.
func escape[T ~string](s T) string { return strings.ReplaceAll(url.QueryEscape(string(s)), "+", "%20") }

// attribute returns the attribute with a space before it, or nothing if the
// value is empty. The value must need no escaping.
func attribute(name, value string) string {
	if value == "" {
		return ""
	}
	return " " + name + `="` + value + `"`
}

func writeBase64(out *bytes.Buffer, indent, name, attributes string, b []byte) {
	out.WriteString(indent + "<" + name + attributes + ">\n")
	for line := range slices.Chunk(b, 90) {
		out.Write(append(base64.StdEncoding.AppendEncode(out.AvailableBuffer(), line), '\n'))
	}
	out.WriteString(indent + "</" + name + ">\n")
}

// share returns the id of a value at the end of the file, and puts it there if need be.
func (w *xmlWriter) share(name string, b []byte) string {
	w.referred += int64(len(b))
	id, ok := w.ids[name+string(b)]
	if ok {
		return id
	}
	id = fmt.Sprintf("%c%d", name[0]|0x20, len(w.ids)+1)
	switch w.ids[name+string(b)] = id; name {
	case "Node":
		fmt.Fprintf(&w.shared, "  <Node id=%q>%x</Node>\n", id, b)
	case "Tail":
		fmt.Fprintf(&w.shared, "  <Tail id=%q>\n%s  </Tail>\n", id, b)
	default:
		writeBase64(&w.shared, "  ", name, attribute("id", id), b)
	}
	return id
}

// mayShare reports whether leaving more out of the body keeps the file well
// within the caps of its readers.
func (w *xmlWriter) mayShare() bool {
	return w.many && len(w.ids) < maxItems/2 && w.referred < maxExpansion/2*int64(w.body.Len()+w.shared.Len())
}

func (w *xmlWriter) data(d VerificationData) string {
	var ids []string
	for _, b := range d.Certificates {
		ids = append(ids, w.share("Certificate", b))
	}
	for _, b := range d.CRLs {
		ids = append(ids, w.share("CRL", b))
	}
	for _, b := range d.OCSP {
		ids = append(ids, w.share("OCSP", b))
	}
	return attribute("data", strings.Join(ids, " "))
}

func (w *xmlWriter) steps(out *bytes.Buffer, steps []Step) {
	for _, step := range steps {
		fmt.Fprintf(out, "      <Step attestation=%q%s", w.share("Attestation", step.Attestation), w.data(step.Data))
		if w.mayShare() {
			ids := make([]string, len(step.Path))
			for i, sibling := range step.Path {
				ids[i] = w.share("Node", sibling)
			}
			out.WriteString(attribute("path", strings.Join(ids, " ")) + "/>\n")
			continue
		}
		out.WriteString(">\n")
		for _, sibling := range step.Path {
			fmt.Fprintf(out, "        <Sibling>%x</Sibling>\n", sibling)
		}
		out.WriteString("      </Step>\n")
	}
}

func (w *xmlWriter) digests(d Digests) {
	for _, h := range d.hashes() {
		fmt.Fprintf(&w.body, "        <Digest hash=%q>%x</Digest>\n", info.HashName(h), d[h])
	}
}

func (w *xmlWriter) record(r *Record) {
	fmt.Fprintf(&w.body, "  <Document%s structure=%q>\n", attribute("name", escape(r.Name)), escape(r.Structure))
	writeBase64(&w.body, "    ", "Signature", "", r.Signature)
	w.wrapper(r.Wrapper)
	w.former(r.Former)
	for _, c := range r.Chains {
		w.chain(c)
	}
	w.gathered(r.Gathered)
	w.body.WriteString("  </Document>\n")
}

// chain writes c. Its renewals are the same for all that were attested with it.
func (w *xmlWriter) chain(c Chain) {
	var first, rest bytes.Buffer
	n := min(1, len(c.Steps))
	w.steps(&first, c.Steps[:n])
	w.steps(&rest, c.Steps[n:])
	var tail string
	if rest.Len() > 0 && w.mayShare() && w.tailSteps+len(c.Steps) <= maxTailSteps {
		tail, w.tailSteps = w.share("Tail", rest.Bytes()), w.tailSteps+len(c.Steps)
		rest.Reset()
	}
	fmt.Fprintf(&w.body, "    <Chain hash=%q%s>\n      <Digest>%x</Digest>\n%s%s    </Chain>\n",
		info.HashName(c.Hash), attribute("tail", tail), c.Digest, &first, &rest)
}

func (w *xmlWriter) elementUsers(u *Users) {
	if u == nil {
		return
	}
	w.version = xmlVersion2
	fmt.Fprintf(&w.body, "      <Users salt=\"%x\">\n", u.Salt)
	for _, name := range u.Names {
		w.body.WriteString("        <User" + attribute("name", escape(name)) + "/>\n")
	}
	w.body.WriteString("      </Users>\n")
}

func (w *xmlWriter) sequence(s *Sequence) {
	fmt.Fprintf(&w.body, "  <Sequence folder=\"%x\">\n", s.ID)
	for _, e := range s.Elements {
		fmt.Fprintf(&w.body, "    <Element structure=%q hash=%q%s>\n", escape(e.Structure), info.HashName(e.Hash), w.data(e.Data))
		for _, c := range e.Changes {
			w.body.WriteString("      <Change" + attribute("op", escape(c.Op)) + attribute("name", escape(c.Name)) +
				attribute("kind", escape(c.Kind)) + attribute("ref", hex.EncodeToString(c.Ref)) +
				attribute("cause", escape(c.Cause)) + attribute("detail", escape(c.Detail)) + "/>\n")
		}
		w.elementUsers(e.Users)
		for _, m := range e.Members {
			w.body.WriteString("      <Member>\n")
			writeBase64(&w.body, "        ", "Signature", "", m.Signature)
			w.digests(m.Digests)
			w.former(m.Former)
			w.body.WriteString("      </Member>\n")
		}
		if len(e.Past) > 0 {
			fmt.Fprintf(&w.body, "      <Past>%x</Past>\n", e.Past)
		}
		if len(e.Signature) > 0 {
			writeBase64(&w.body, "      ", "Signature", "", e.Signature)
		}
		w.steps(&w.body, e.Steps)
		w.body.WriteString("    </Element>\n")
	}
	w.body.WriteString("  </Sequence>\n")
}

func (w *xmlWriter) pins(p *Pins) {
	if p == nil {
		return
	}
	w.version = xmlVersion2
	w.body.WriteString("  <Pins>\n")
	for _, pin := range p.Folders {
		fmt.Fprintf(&w.body, "    <Pin path=%q element=\"%d\">%x</Pin>\n", escape(pin.Path), pin.Element, pin.Statement)
	}
	writeBase64(&w.body, "    ", "Signature", "", p.Signature)
	w.body.WriteString("  </Pins>\n")
}
