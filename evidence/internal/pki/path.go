package pki

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"mopsfs/evidence/internal/algo"
)

// Caps on one search for paths, which a hostile record could make endless.
const (
	maxPathLength  = 10
	maxTries       = 200
	maxComparisons = 1 << 18 // of names with constraints, and of policies
)

// keptSearches is how many searches a certificate remembers.
const keptSearches = 8

// A Path leads from a certificate to a trusted one.
type Path struct {
	Certificates []*Certificate // the leaf first, the trusted one last
	Algorithms   []Algorithms   // of each signature along it

	roots []*Certificate // all that it might have ended in
}

// Paths returns the paths from leaf to one of roots through others. It checks
// all that does not depend on the time. If there is none, it says why. The
// result is shared, and must not be changed. The latest few searches from a
// leaf are remembered, so a caller may ask about several sets of roots in turn.
func Paths(leaf *Certificate, others, roots []*Certificate) ([]Path, error) {
	var latest []*rememberedSearch
	if stored := leaf.searched.Load(); stored != nil {
		latest = *stored
	}
	for _, r := range latest {
		if slices.Equal(r.roots, roots) && slices.Equal(r.others, others) {
			return r.found, r.err
		}
	}
	r := &rememberedSearch{roots: slices.Clone(roots), others: slices.Clone(others)}
	s := search{roots: r.roots, others: func(name) []*Certificate { return others }}
	r.found, r.err = s.from(leaf)
	leaf.searched.Store(new(append([]*rememberedSearch{r}, latest[:min(len(latest), keptSearches-1)]...)))
	return r.found, r.err
}

// Links returns how many signatures all searches for paths among the certificates
// could have to check: one for each of them and each that has its issuer's name.
func Links(certificates []*Certificate) (n int) {
	named := map[name]int{}
	for _, c := range certificates {
		named[c.subject]++
	}
	for _, c := range certificates {
		n += named[c.issuer]
	}
	return n
}

type rememberedSearch struct {
	roots, others []*Certificate
	found         []Path
	err           error
}

// A search goes depth first, and tries roots before other issuers.
type search struct {
	roots  []*Certificate
	others func(subject name) []*Certificate // which may return more than those

	found []Path
	tries int
	work  budget
	err   error // the first dead end, which is the deepest of its branch
}

var errSearchCap = fmt.Errorf("the search for a certificate path exceeds the cap of %d links or %d tries", maxPathLength, maxTries)

// A budget counts comparisons.
type budget int

func (b *budget) spend(n int) error {
	if *b += budget(n); *b > maxComparisons {
		return fmt.Errorf("the name constraints and policies of a certificate path exceed the cap of %d comparisons", maxComparisons)
	}
	return nil
}

func (s *search) from(leaf *Certificate) ([]Path, error) {
	s.extend(Path{Certificates: []*Certificate{leaf}})
	switch {
	case len(s.found) > 0:
		return s.found, nil
	case s.tries > maxTries:
		return nil, errSearchCap
	}
	return nil, s.err
}

func (s *search) fail(err error) {
	if s.err == nil {
		s.err = err
	}
}

func (s *search) extend(p Path) {
	last := p.Certificates[len(p.Certificates)-1]
	if slices.ContainsFunc(s.roots, last.same) {
		s.finish(p)
		return
	}
	if err := last.understood(); err != nil {
		s.fail(last.fault(err))
		return
	}
	tried := slices.Clip(p.Certificates)
	for i, issuer := range slices.Concat(s.roots, s.others(last.issuer)) {
		if !last.names(issuer) || slices.ContainsFunc(tried, issuer.same) {
			continue
		}
		tried = append(tried, issuer)
		s.tries++
		if s.tries > maxTries || len(p.Certificates) == maxPathLength {
			s.fail(errSearchCap)
			return
		}
		used, err := last.verify(issuer)
		if err != nil && !algo.Unsupported(err) {
			err = errors.New("its signature is wrong")
		}
		if err == nil {
			err = mayIssue(issuer, p.Certificates[1:], i < len(s.roots))
		}
		if err != nil {
			s.fail(last.fault(fmt.Errorf("from %q is not valid: %w", issuer.Name(), err)))
			continue
		}
		s.extend(Path{Certificates: append(slices.Clip(p.Certificates), issuer), Algorithms: append(slices.Clip(p.Algorithms), used)})
	}
	issuer := last.Issuer.CommonName
	if issuer == "" {
		issuer = last.Issuer.String()
	}
	s.fail(UnknownRootError(issuer))
}

// finish makes the checks that run from the root down.
func (s *search) finish(p Path) {
	err := p.checkNameConstraints(&s.work)
	if err == nil {
		err = p.checkPolicies(&s.work)
	}
	if err == nil {
		p.roots = s.roots
		s.found = append(s.found, p)
	} else if _, strayed := errors.AsType[UnknownRootError](s.err); strayed || s.err == nil {
		s.err = err // it says more than a branch that led to no root
	}
}

// An UnknownRootError names the issuer at which a path ends short of a root.
type UnknownRootError string

func (e UnknownRootError) Error() string {
	return fmt.Sprintf("its issuer %q is not a trusted root", string(e))
}

// certifiedBy reports whether issuer, which is relied on already, signed c and was entitled to.
func (c *Certificate) certifiedBy(issuer *Certificate) bool {
	return c.IssuedBy(issuer) && mayIssue(issuer, nil, true) == nil &&
		Path{Certificates: []*Certificate{c, issuer}}.checkNameConstraints(new(budget)) == nil
}

// mayIssue checks that issuer may be above the given intermediates.
func mayIssue(issuer *Certificate, below []*Certificate, trusted bool) error {
	versionOneRoot := trusted && issuer.Version == 1
	if !versionOneRoot && (!issuer.BasicConstraintsValid || !issuer.IsCA) {
		return errors.New("the issuer is not a certification authority")
	}
	if !issuer.allows(x509.KeyUsageCertSign) {
		return errors.New("the issuer's key is not for signing certificates")
	}
	depth := 0
	for _, c := range below {
		if !c.selfIssued() {
			depth++
		}
	}
	if issuer.BasicConstraintsValid && issuer.MaxPathLen >= 0 && depth > issuer.MaxPathLen {
		return errors.New("the issuer's path length limit is exceeded")
	}
	return nil
}
