package evidence

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/trustlist"
)

// A Qualification says where a timestamping service is listed as qualified.
type Qualification struct {
	// List names the edition of the trusted list, and says if a later one is overdue.
	// A summary may have several, with semicolons between.
	List string
	// Service is the name in that list. It is empty in a summary of several.
	Service string
}

// Qualified reports whether r's independent date is that of a qualified timestamp.
func (r Result) Qualified() bool { return r.QualifiedBy.List != "" && !r.IndependentSince.IsZero() }

// String returns the list and the service, for people.
func (q Qualification) String() string {
	if q.Service == "" {
		return "trusted list " + q.List
	}
	return fmt.Sprintf("%q in trusted list %s", q.Service, q.List)
}

// including returns the qualification of a summary, which has none unless both have.
func (q Qualification) including(other Qualification) Qualification {
	const separator = "; "
	switch {
	case q == other:
		return q
	case q.List == "" || other.List == "":
		return Qualification{}
	}
	lists := strings.Split(q.List+separator+other.List, separator)
	slices.Sort(lists)
	return Qualification{List: strings.Join(slices.Compact(lists), separator)}
}

// A listedService is one certificate of a service in a trusted list.
type listedService struct {
	trustlist.Service
	list        *trustlist.List
	certificate *pki.Certificate
}

// listedServices are those of a verifier's trusted lists. There may be thousands,
// so they are parsed only once a token from an outside authority turns up.
type listedServices struct {
	all           func() []listedService
	byTokenSigner sync.Map // of *pki.Certificate to []listedService
}

func newListedServices(cache *pki.Cache, lists []*trustlist.List) *listedServices {
	if len(lists) == 0 {
		return nil
	}
	return &listedServices{all: sync.OnceValue(func() (all []listedService) {
		for _, list := range lists {
			for _, service := range list.Services {
				for _, c := range cache.Certificates(service.Certificates) {
					all = append(all, listedService{service, list, c})
				}
			}
		}
		return all
	})}
}

// certificates returns those of all services, for a token that encloses none.
func (s *listedServices) certificates() (all []*pki.Certificate) {
	if s == nil {
		return nil
	}
	for _, service := range s.all() {
		all = append(all, service.certificate)
	}
	return all
}

// of returns the services that have the key of tsa, and then those that issued it.
func (s *listedServices) of(tsa *pki.Certificate) []listedService {
	if known, ok := s.byTokenSigner.Load(tsa); ok {
		return known.([]listedService)
	}
	var found []listedService
	for _, service := range s.all() {
		if service.hasKeyOf(tsa) {
			found = slices.Insert(found, 0, service)
		} else if tsa.IssuedBy(service.certificate) {
			found = append(found, service)
		}
	}
	s.byTokenSigner.Store(tsa, found)
	return found
}

func (s listedService) hasKeyOf(c *pki.Certificate) bool {
	return bytes.Equal(s.certificate.RawSubjectPublicKeyInfo, c.RawSubjectPublicKeyInfo)
}

// A listing is what the trusted lists say of the attester of a token, as of its time.
type listing struct {
	granted []listedService // which are roots for time for this token
	lack    string          // why a service that is listed is not among them
}

// listing looks up the attester of l. No list speaks of notaries.
func (v *Verifier) listing(l link) (found listing) {
	if v.listed == nil || l.parsed == nil || l.wrapper != nil || slices.Contains(l.signer.Certificate.Subject.OrganizationalUnit, OwnerUnit) {
		return found
	}
	tsa := l.signer.Certificate
	services := v.listed.of(tsa)
	var ownGranted, ownDenied bool
	for _, s := range services {
		status, begun := s.At(l.time)
		switch {
		case !status.Qualified:
			found.lack = fmt.Sprintf("trusted list %v does not have %q as qualified on %s", s.list, s.Name, date(l.time))
			ownDenied = ownDenied || begun && s.hasKeyOf(tsa)
		case !l.time.Before(s.list.Until()):
			found.lack = fmt.Sprintf("trusted list %v tells nothing of the time since %s", s.list, date(s.list.Until()))
		default:
			found.granted, ownGranted = append(found.granted, s), ownGranted || s.hasKeyOf(tsa)
		}
	}
	if ownDenied && !ownGranted { // what is said of the key itself outranks what is said of its issuer
		found.granted = nil
	}
	return found
}

// goodAsQualified asks whether l is good at a time under a service that was
// qualified when l was made. Without such a service, the answer is an unknown root.
func (val *validation) goodAsQualified(l link, at time.Time) (answer, Qualification) {
	found := val.listing(l)
	a := answer{fault: &fault{Untrusted, found.lack}, unknownRoot: true}
	for _, s := range found.granted {
		under := val.goodUnder([]*pki.Certificate{s.certificate}, l, at)
		if under.fault == nil {
			return under, Qualification{val.listName(s.list), s.Name}
		}
		if !under.unknownRoot {
			a = under
		}
	}
	return a, Qualification{}
}

func (val *validation) listName(list *trustlist.List) string {
	if list.Overdue(val.now) {
		return fmt.Sprintf("%v, out of date since %s", list, list.NextUpdate.Format(time.DateOnly))
	}
	return list.String()
}

// orQualified returns the answer under the trusted lists in place of the failed
// answer a, if it is good or tells more.
func (val *validation) orQualified(a answer, l link, at time.Time) answer {
	listed, _ := val.goodAsQualified(l, at)
	switch {
	case listed.fault == nil || a.unknownRoot && !listed.unknownRoot:
		return listed
	case a.unknownRoot && listed.fault.reason != "":
		a.fault = &fault{a.fault.state, a.fault.reason + ", and " + listed.fault.reason}
	}
	return a
}
