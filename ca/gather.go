package ca

import (
	"bytes"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mopsfs/ca/internal/fetch"
	"mopsfs/ca/internal/pkifile"
	"mopsfs/evidence"
)

// maxGathered caps the certificates looked into in one call, which a hostile
// token or server could otherwise make endless.
const maxGathered = 16

// gathered is the latest that Gather has fetched about other CAs' certificates.
type gathered struct {
	Items map[string]item `json:"items"`
}

type itemKind string

const (
	certificateItem itemKind = "certificate"
	crlItem         itemKind = "crl"
	ocspItem        itemKind = "ocsp"
)

type item struct {
	Kind   itemKind  `json:"kind"`
	Issued time.Time `json:"issued,omitzero"`
	DER    []byte    `json:"der"`
}

func parseGathered(b []byte) (*gathered, error) {
	g, err := parseJSON[gathered](b)
	if g.Items == nil {
		g.Items = map[string]item{}
	}
	return g, err
}

func (i item) addTo(data *evidence.VerificationData) {
	list := &data.Certificates
	switch i.Kind {
	case crlItem:
		list = &data.CRLs
	case ocspItem:
		list = &data.OCSP
	case certificateItem:
	}
	if !holds(*list, i.DER) {
		*list = append(*list, i.DER)
	}
}

func itemKey(what string, c *x509.Certificate) string {
	return fmt.Sprintf("%x %s", sha256.Sum256(c.Raw), what)
}

// Gather returns the verification data for the certificates that one token or
// signature encloses, in any order: the intermediates that are missing, and a
// current CRL or OCSP answer for each certificate below the root. Of a
// certificate that names no source for these, there is nothing to gather.
//
// The home's own certificates need no network, and their CRLs keep the same
// bytes for a day unless one is revoked. A server is asked at most once an hour,
// or five minutes after it failed; while it fails, its last answer is used as
// long as that is current. If something stays missing, Gather returns the rest
// together with an error.
func (h *Home) Gather(ctx context.Context, certs []*x509.Certificate) (evidence.VerificationData, error) {
	return h.gather(ctx, certs, false)
}

func (h *Home) gather(ctx context.Context, certs []*x509.Certificate, offline bool) (evidence.VerificationData, error) {
	s, err := h.sources()
	if err != nil {
		return evidence.VerificationData{}, err
	}
	t, err := h.trust(s)
	if err != nil {
		return evidence.VerificationData{}, err
	}
	g := &gathering{home: h, fetcher: h.fetcher, sources: s, offline: offline, pinned: t.Pinned, roots: slices.Concat(t.Own, t.Roots, t.Time, t.Dates), learnt: map[string]item{}}
	for _, der := range t.Known.Certificates {
		if c, err := evidence.ParseCertificate(der); err == nil {
			g.known = append(g.known, c)
		}
	}
	// Sorting makes the result the same for every order of certs.
	queue := slices.SortedFunc(slices.Values(certs), func(a, b *x509.Certificate) int { return bytes.Compare(a.Raw, b.Raw) })
	for i := 0; i < len(queue); i++ {
		c := queue[i]
		if i == maxGathered {
			g.fail(c, fmt.Errorf("it is beyond the cap of %d certificates", maxGathered))
			break
		}
		if g.isRoot(c) {
			continue
		}
		issuer, err := g.issuer(ctx, c, queue)
		if issuer != nil {
			if !g.isRoot(issuer) && !slices.ContainsFunc(queue, issuer.Equal) {
				queue, g.data.Certificates = append(queue, issuer), append(g.data.Certificates, issuer.Raw)
			}
			if offline && !slices.ContainsFunc(queue, issuer.Equal) {
				item{Kind: certificateItem, DER: issuer.Raw}.addTo(&g.data)
			}
			err = g.status(ctx, c, issuer)
		}
		g.fail(c, err)
	}
	if err := g.save(); err != nil {
		g.problems = append(g.problems, fmt.Errorf("keeping what was gathered: %w", err))
	}
	return g.data, oneLine(g.problems)
}

// A gathering is one call of Gather.
type gathering struct {
	home         *Home
	fetcher      *fetch.Client
	sources      sources
	roots, known []*x509.Certificate
	pinned       []evidence.PinnedRoot
	offline      bool // as for Gathered

	data     evidence.VerificationData
	learnt   map[string]item // to be kept in the home
	problems []error
}

func (g *gathering) isRoot(c *x509.Certificate) bool {
	return pkifile.SelfSigned(c) || slices.ContainsFunc(g.roots, c.Equal)
}

func (g *gathering) fail(c *x509.Certificate, err error) {
	if err != nil {
		g.problems = append(g.problems, fmt.Errorf("gathering verification data for %q: %w", c.Subject.CommonName, err))
	}
}

// issuer finds who signed c. It returns nothing at all if c names no source of
// anything.
func (g *gathering) issuer(ctx context.Context, c *x509.Certificate, enclosed []*x509.Certificate) (*x509.Certificate, error) {
	if issuer := pkifile.Issuer(c, slices.Concat(g.roots, enclosed, g.known)); issuer != nil {
		return issuer, nil
	}
	for _, pin := range g.pinned {
		if !bytes.Contains(pin.Certificate, c.RawIssuer) {
			continue
		}
		root, err := evidence.ParseCertificate(pin.Certificate)
		if err == nil && pkifile.Issuer(c, []*x509.Certificate{root}) != nil {
			return root, nil
		}
	}
	if g.offline {
		return nil, nil
	}
	var problems []error
	for _, address := range fetch.Addresses(c.IssuingCertificateURL) {
		issuer, err := g.fetcher.Issuer(ctx, address, c)
		if err == nil {
			g.learnt[itemKey("certificate", issuer)] = item{Kind: certificateItem, DER: issuer.Raw}
			return issuer, nil
		}
		problems = append(problems, err)
	}
	if len(problems) == 0 && len(fetch.Addresses(c.OCSPServer))+len(fetch.Addresses(c.CRLDistributionPoints)) > 0 {
		return nil, fmt.Errorf("the certificate of its issuer %q is not at hand", c.Issuer.CommonName)
	}
	return nil, oneLine(problems)
}

// status adds a current statement on c. OCSP comes first for being smaller.
func (g *gathering) status(ctx context.Context, c, issuer *x509.Certificate) error {
	if own := g.sources.ledger.latest(func(e *entry) bool { return e.Role.issues() && e.certificate.Equal(issuer) }); own != nil {
		if g.offline {
			if own.CRL == nil || g.home.Now().Sub(own.CRL.Time) >= crlLifetime {
				return errNotGathered
			}
			item{Kind: crlItem, DER: own.CRL.DER}.addTo(&g.data)
			return nil
		}
		crl, err := g.home.crl(own)
		if err == nil {
			item{Kind: crlItem, DER: crl}.addTo(&g.data)
		}
		return err
	}
	if g.offline {
		return g.keptStatus(c, issuer)
	}
	type source struct {
		kind    itemKind
		key     string
		address string
	}
	var all []source
	for _, address := range fetch.Addresses(c.OCSPServer) {
		all = append(all, source{ocspItem, itemKey("ocsp", c), address})
	}
	for _, address := range fetch.Addresses(c.CRLDistributionPoints) {
		all = append(all, source{crlItem, itemKey("crl "+address, issuer), address})
	}
	var problems []error
	for _, s := range all {
		get := g.fetcher.CRL
		if s.kind == ocspItem {
			get = g.fetcher.OCSP
		}
		status, err := get(ctx, s.address, c, issuer)
		if err != nil {
			problems = append(problems, err)
			continue
		}
		latest := item{s.kind, status.Issued, status.DER}
		if kept := g.sources.gathered.Items[s.key]; kept.Issued.After(latest.Issued) && g.reuse(kept, c, issuer) {
			return nil // the server, or someone in between, has gone back in time
		}
		latest.addTo(&g.data)
		g.learnt[s.key] = latest
		// A CA drops a certificate from its CRL once it has expired; we must not.
		if key := itemKey("revoked", c); status.Revoked && g.sources.gathered.Items[key].DER == nil {
			g.learnt[key] = latest
		}
		return nil
	}
	for _, s := range all {
		if g.reuse(g.sources.gathered.Items[s.key], c, issuer) {
			return nil
		}
	}
	for _, der := range slices.Backward(g.sources.added.CRLs) {
		if g.reuse(item{Kind: crlItem, DER: der}, c, issuer) {
			return nil
		}
	}
	return oneLine(problems)
}

// reuse adds a statement that the home has, if it is on c and still current.
func (g *gathering) reuse(kept item, c, issuer *x509.Certificate) bool {
	check := fetch.CheckCRL
	if kept.Kind == ocspItem {
		check = fetch.CheckOCSP
	}
	if _, err := check(kept.DER, c, issuer, g.home.Now()); err != nil {
		return false
	}
	kept.addTo(&g.data)
	return true
}

func (g *gathering) save() error {
	for key, i := range g.learnt {
		if bytes.Equal(g.sources.gathered.Items[key].DER, i.DER) {
			delete(g.learnt, key)
		}
	}
	if len(g.learnt) == 0 {
		return nil
	}
	return g.home.gathered.Change(func(kept *gathered) error {
		for key, i := range g.learnt {
			if !kept.Items[key].Issued.After(i.Issued) {
				kept.Items[key] = i
			}
		}
		return nil
	})
}

// oneLine is errors.Join with semicolons.
func oneLine(problems []error) error {
	if len(problems) == 0 {
		return nil
	}
	return joined{errors.Join(problems...)}
}

type joined struct{ error }

func (j joined) Error() string { return strings.ReplaceAll(j.error.Error(), "\n", "; ") }
func (j joined) Unwrap() error { return j.error }
