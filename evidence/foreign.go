package evidence

import (
	"crypto"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/pki"
)

// The structures that results give for the evidence of other tools.
const (
	RFC3161 = Structure(foreign.RFC3161) // a timestamp token or response
	RFC4998 = Structure(foreign.RFC4998) // Evidence Record Syntax
	RFC6283 = Structure(foreign.RFC6283) // XML Evidence Record Syntax
)

// Foreign is evidence in a standard format. It is safe for concurrent use.
type Foreign struct {
	// One of these is set.
	record *foreign.Record
	route  *foreign.Route
}

// ParseForeign reads an RFC 4998 or RFC 6283 record, or an RFC 3161 token or
// response, as DER, BER, XML, PEM or base64. It tells them apart by content and
// checks the form only. It also reads [ContainerVerdict.Proof]. For our own files see [IsXML].
func ParseForeign(b []byte) (*Foreign, error) {
	record, err := foreign.Parse(b)
	if err != nil {
		return nil, err
	}
	route, err := record.Route()
	switch {
	case err != nil:
		return nil, err
	case route != nil:
		return &Foreign{route: route}, nil
	}
	return &Foreign{record: record}, nil
}

var errNoContent = errors.New("there is no data to verify")

// Foreign verifies that f proves each of contents, which may be only part of a
// data group. The error is one from reading them, or that there are none: such
// a record cannot be checked without its data.
func (v *Verifier) Foreign(f *Foreign, contents []Content, now time.Time) (Result, error) {
	r := f.outline(v)
	if len(contents) == 0 || slices.ContainsFunc(contents, func(c Content) bool { return c == nil }) {
		return r, errNoContent
	}
	p, err := f.proof(v)
	if err != nil {
		return r.broken(err), nil
	}
	for i, content := range contents {
		digests, err := content.check(nil, f.hashes()...)
		if err == nil {
			err = f.covers(p.links, content, digests)
		}
		if err != nil && len(contents) > 1 {
			err = fmt.Errorf("data object %d: %w", i+1, err)
		}
		if err != nil {
			return r.failed(err)
		}
	}
	return v.validation(now).conclude(r, p, now), nil
}

func (f *Foreign) outline(v *Verifier) Result {
	records := f.records()
	r := Result{FirstAttested: v.claimedTime(records[0].Chains[0].Stamps[0].Token)}
	for _, record := range records {
		for _, c := range record.Chains {
			r.Structure, r.Hash, r.Attestations = Structure(record.Format), c.Hash, r.Attestations+len(c.Stamps)
		}
	}
	return r
}

func (f *Foreign) hashes() (hashes []crypto.Hash) {
	if f.route != nil {
		return f.route.DocumentHashes()
	}
	for _, c := range f.record.Chains {
		hashes = append(hashes, c.Hash)
	}
	return hashes
}

// proof checks all that does not depend on the data.
func (f *Foreign) proof(v *Verifier) (proof, error) {
	if f.route != nil {
		return v.routeProof(f.route)
	}
	loose := f.record.Loose
	p, spare := proof{loose: []pki.Material{loose}}, v.cache.Certificates(loose.Certificates)
	for i, c := range f.record.Chains {
		if c.Err != nil {
			return p, fmt.Errorf("chain %d: %w", i+1, c.Err)
		}
		for j, s := range c.Stamps {
			label := fmt.Sprintf("timestamp %d of chain %d", j+1, i+1)
			if f.record.Format == foreign.RFC3161 {
				label = "timestamp"
			}
			l, err := v.linkAmong(spare, s.Token, label, s.Material)
			if err != nil {
				return p, err
			}
			if l.parsed == nil {
				return p, fmt.Errorf("%s: it is not an RFC 3161 token", label)
			}
			if err := f.record.Link(c, j, l.parsed); err != nil {
				return p, fmt.Errorf("%s: %w", label, err)
			}
			p.links = append(p.links, l)
		}
	}
	// Nothing proves that loose intermediates existed when an earlier link was renewed.
	last := &p.links[len(p.links)-1]
	last.data = append(last.data, loose)
	return p, nil
}

// covers checks that each chain covers the content, whose digests are given.
// The links start with those of f.
func (f *Foreign) covers(links []link, content Content, digests Digests) error {
	object := content.object(digests)
	if f.route != nil {
		return f.route.Covers(object)
	}
	for _, c := range f.record.Chains {
		if err := f.record.Covers(c, links[0].digest, object); err != nil {
			return fmt.Errorf("%s: %w", links[0].label, err)
		}
		links = links[len(c.Stamps):]
	}
	return nil
}

// object returns the content, whose digests are given, as a data object.
func (c Content) object(digests Digests) foreign.Object {
	return foreign.NewObject(digests, func() ([]byte, error) {
		b, err := c.head(foreign.MaxSize + 1)
		if err != nil {
			return nil, readError{err}
		}
		return b, nil
	})
}

// head returns up to n bytes of the content.
func (c Content) head(n int64) ([]byte, error) {
	r, err := c()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	return io.ReadAll(io.LimitReader(r, n))
}

// withheld is the content that a notary has.
func withheld() (io.ReadCloser, error) {
	return nil, errors.New("it is not over the document's digest, and a notary is not sent the bytes")
}
