package ca

import (
	"bytes"
	"crypto/x509"
	"maps"
	"slices"

	"mopsfs/ca/internal/lists"
	"mopsfs/evidence"
	"mopsfs/info"
)

func holds(list [][]byte, der []byte) bool {
	return slices.ContainsFunc(list, func(b []byte) bool { return bytes.Equal(b, der) })
}

// sources are what trust is made of. Each is immutable, so two sets of sources
// that compare equal give the same trust.
type sources struct {
	policy   *info.Policy
	ledger   *ledger
	added    *added
	gathered *gathered
	lists    *lists.Held
}

func (h *Home) sources() (s sources, err error) {
	s.policy = h.Policy()
	if s.ledger, err = h.ledger.Get(); err != nil {
		return s, err
	}
	if s.added, err = h.currentAdded(); err != nil {
		return s, err
	}
	if s.added, err = h.withLoans(s.added, s.ledger); err != nil {
		return s, err
	}
	if s.lists, err = h.lists.Get(); err != nil {
		return s, err
	}
	s.gathered, err = h.gathered.Get()
	return s, err
}

// Trust returns what the home believes now: its policy, every root it has had
// or was given, its logs, its trusted lists, the roots of its public authorities,
// and the intermediates, CRLs and OCSP answers that it knows.
// The caller may add to the lists.
func (h *Home) Trust() (evidence.Trust, error) {
	s, err := h.sources()
	if err != nil {
		return evidence.Trust{}, err
	}
	return h.trust(s)
}

func (h *Home) trust(s sources) (evidence.Trust, error) {
	t := evidence.Trust{Policy: s.policy, Simulation: h.options.Simulation || s.ledger.Simulation}
	t.Lists, t.Pinned = listsInForce(s.lists), h.pinnedRoots(s.added)
	known := &t.Known
	for _, e := range s.ledger.Entries {
		switch e.Role {
		case Root:
			t.Own = append(t.Own, e.certificate)
		case Intermediate:
			known.Certificates = append(known.Certificates, e.DER)
		}
		if e.CRL != nil {
			known.CRLs = append(known.CRLs, e.CRL.DER)
		}
	}
	t.Roots, t.Time, t.Dates = slices.Clone(s.added.roots), slices.Clone(s.added.timeRoots), slices.Clone(s.added.dateRoots)
	known.Certificates = append(known.Certificates, s.added.Intermediates...)
	known.CRLs = append(known.CRLs, s.added.CRLs...)
	known.OCSP = append(known.OCSP, s.added.OCSP...)
	for _, policy := range s.added.Logs {
		t.Logs = append(t.Logs, []byte(policy))
	}
	for _, policy := range s.added.TimeLogs {
		t.TimeLogs = append(t.TimeLogs, []byte(policy))
	}
	for _, key := range slices.Sorted(maps.Keys(s.gathered.Items)) {
		s.gathered.Items[key].addTo(known)
	}
	return t, nil
}

type cachedVerifier struct {
	sources  sources
	trust    evidence.Trust
	verifier *evidence.Verifier
}

// Verifier returns a verifier that believes [Home.Trust]. It is the same one,
// at the cost of four stats, until the trust or the policy changes.
func (h *Home) Verifier() (*evidence.Verifier, error) {
	for {
		last := h.verifier.Load()
		s, err := h.sources()
		if err != nil {
			return nil, err
		}
		if last != nil && last.sources == s {
			return last.verifier, nil
		}
		next := &cachedVerifier{sources: s}
		if next.trust, err = h.trust(s); err != nil {
			return nil, err
		}
		if last != nil && sameTrust(last.trust, next.trust) {
			next.verifier = last.verifier
		} else {
			next.verifier = evidence.NewVerifier(next.trust)
		}
		if h.verifier.CompareAndSwap(last, next) {
			return next.verifier, nil
		}
	}
}

func sameTrust(a, b evidence.Trust) bool {
	return a.Policy == b.Policy && a.Simulation == b.Simulation && slices.Equal(a.Lists, b.Lists) &&
		slices.EqualFunc(a.Pinned, b.Pinned, func(a, b evidence.PinnedRoot) bool { return a.SHA256 == b.SHA256 }) &&
		slices.EqualFunc(a.Own, b.Own, (*x509.Certificate).Equal) &&
		slices.EqualFunc(a.Roots, b.Roots, (*x509.Certificate).Equal) &&
		slices.EqualFunc(a.Time, b.Time, (*x509.Certificate).Equal) &&
		slices.EqualFunc(a.Dates, b.Dates, (*x509.Certificate).Equal) &&
		slices.EqualFunc(a.TimeLogs, b.TimeLogs, bytes.Equal) &&
		slices.EqualFunc(a.Known.Certificates, b.Known.Certificates, bytes.Equal) &&
		slices.EqualFunc(a.Logs, b.Logs, bytes.Equal) &&
		slices.EqualFunc(a.Known.CRLs, b.Known.CRLs, bytes.Equal) &&
		slices.EqualFunc(a.Known.OCSP, b.Known.OCSP, bytes.Equal)
}
