package evidence

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"time"

	"mopsfs/info"
)

// This file writes and reads what a document brings from before its chains or
// its element: a wrapper, or a former proof.

func timeAttribute(name string, t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return attribute(name, instant(t))
}

func (w *xmlWriter) wrapper(n *Wrapper) {
	if n == nil {
		return
	}
	w.body.WriteString("    <Wrapper" + attribute("hash", info.HashName(n.Hash)) + attribute("first", info.HashName(n.First)) +
		timeAttribute("since", n.Since) + timeAttribute("independent", n.IndependentSince) + timeAttribute("signed", n.Signed) +
		attribute("signer", escape(n.Signer)) + attribute("beside", hex.EncodeToString(n.Beside)) + ">\n")
	w.digests(n.Digests)
	w.steps(&w.body, []Step{{n.Path, n.Attestation, n.Data}})
	w.body.WriteString("    </Wrapper>\n")
}

func (p *xmlParser) time(s string) time.Time {
	if s == "" {
		return time.Time{}
	}
	t, err := time.Parse(time.RFC3339Nano, s)
	if err != nil || instant(t) != s {
		p.fail(fmt.Errorf("%.40q is not a time such as 2026-01-01T00:00:00Z", s))
	}
	return t.UTC()
}

func (p *xmlParser) wrapper() *Wrapper {
	a, ok := p.open("Wrapper", "hash", "first", "since", "independent", "signed", "signer", "beside")
	if !ok {
		return nil
	}
	defer p.close()
	w := &Wrapper{
		Hash: p.hash(a.get("hash")), First: p.hash(a.get("first")), Signer: p.text(a.get("signer")), Beside: p.hex(a.get("beside")),
		Since: p.time(a.get("since")), IndependentSince: p.time(a.get("independent")), Signed: p.time(a.get("signed")),
		Digests: p.digests(),
	}
	for step := range p.each("Step", 1, stepAttributes...) {
		w.Path = p.siblings()
		p.refer(stepReference(step, &w.Path, &w.Attestation, &w.Data))
	}
	return w
}

func (w *xmlWriter) former(f *Former) {
	if f == nil {
		return
	}
	if f.Record != nil {
		fmt.Fprintf(&w.body, "  <Former%s>\n", w.data(f.Data))
		r := f.frozen().Record
		r.Gathered = nil
		if r.Structure != MTS && r.Structure != NAW { // a label must not spoil a whole request
			r.Structure = AS
		}
		w.record(r)
	} else {
		fmt.Fprintf(&w.body, "  <Former element=\"%d\" member=\"%d\"%s>\n", f.Element, f.Member, w.data(f.Data))
		if _, err := f.member(); err == nil {
			w.sequence(f.Sequence)
		}
	}
	w.body.WriteString("  </Former>\n")
}

func (p *xmlParser) former() *Former {
	a, ok := p.open("Former", "element", "member", "data")
	if !ok {
		return nil
	}
	defer p.close()
	if p.depth++; p.depth > maxFormers {
		p.fail(exceeds(maxFormers, "migrations, one inside another"))
	}
	defer func() { p.depth-- }()
	f := new(Former)
	p.refer(reference{dataIDs: a.get("data"), data: &f.Data})
	if a.get("element")+a.get("member") == "" {
		for a := range p.each("Document", 1, "structure") {
			f.Record = p.record(a)
		}
		return f
	}
	var err error
	f.Element, err = strconv.Atoi(a.get("element"))
	p.fail(err)
	f.Member, err = strconv.Atoi(a.get("member"))
	p.fail(err)
	for a := range p.each("Sequence", 1, "folder") {
		f.Sequence = p.sequence(a)
	}
	return f
}
