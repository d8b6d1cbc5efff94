package ca

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/crypto/x509roots/fallback/bundle"

	"mopsfs/evidence"
)

// An Authority is a public TSA that every home trusts for time, until it is
// removed. None is contacted unless a store is told to.
type Authority struct {
	Name, URL string
	// Terms is what could be found of its limits and terms of use.
	Terms string
	// Interval is the least time between two requests, if it asks for one.
	Interval time.Duration
	// Operators are as in [evidence.PinnedRoot].
	Operators []string
	Roots     []AuthorityRoot
	Removed   bool // from this home
}

// An AuthorityRoot names a root by two hashes, in hexadecimal.
type AuthorityRoot struct {
	SHA256 string // of the certificate, which is what pins it
	ID     string // its [evidence.RootID], as verdicts give it
}

const noTerms = "no limit or terms were found"

// publicAuthorities are in the order in which they are tried. Those that are not
// for commercial use come last.
var publicAuthorities = []Authority{
	{
		Name: "certum", URL: "http://time.certum.pl", Terms: "free, also for commercial use; no limit was found",
		Operators: []string{"Unizeto Technologies S.A.", "Asseco Data Systems S.A."},
		Roots:     []AuthorityRoot{{"5c58468d55f58e497e743982d2b50010b6d165374acf83a7d4a32db768c4408e", "aa2630a7b617b04d0a294bab7a8caaa5016e6dbe604837a83a85719fab667eb5"}},
	},
	{
		Name: "digicert", URL: "http://timestamp.digicert.com", Terms: noTerms,
		Operators: []string{"DigiCert, Inc."},
		Roots: []AuthorityRoot{
			{"3e9099b5015e8f486c00bcea9d111ee721faba355a89bcf1df69561e3dc6325c", "23f2edff3ede90259a9e30f40af8f912a5e5b3694e6938440341f6060e014ffa"}, // Assured ID Root CA
			{"552f7bdcf1a7af9e6ce672017f4f12abf77240c78e761ac203d1d9d20ac89988", "59df317bfa9f4f0ab7ca514d7772296aa2c765b87664d08b96e57399e364729c"}, // Trusted Root G4
		},
	},
	{
		Name: "identrust", URL: "http://timestamp.identrust.com", Terms: noTerms,
		Operators: []string{"IdenTrust"},
		Roots:     []AuthorityRoot{{"5d56499be4d2e08bcfcad08a3e38723d50503bde706948e42f55603019e528ae", "07e854f26a7cbd389927aa041bfef1b6cd21dd143818ad947dc655a9e587fe88"}},
	},
	{
		Name: "sectigo", URL: "http://timestamp.sectigo.com/qualified", Terms: "15 seconds or more between requests; no other terms were found",
		Interval: 15 * time.Second, Operators: []string{"Sectigo (Europe) SL"},
		Roots: []AuthorityRoot{{"f871f8976b4068d700d5f281084b4a29eaf4b8f35743330ba062fab46f58c2ed", "249a62465e28d403786fd9c9517e89052ae36f3a3610dc196505e56c38ea4ca7"}},
	},
	{
		Name: "freetsa", URL: "https://freetsa.org/tsr", Terms: "free, if used responsibly; no limit was found",
		Operators: []string{"Free TSA"},
		Roots:     []AuthorityRoot{{"a6379e7cecc05faa3cbf076013d745e327bbbaa38c0b9af22469d4701d18aabc", "52c54ba340885605314daa1857c8763b94087d05c636092938d4e2d1818e99b5"}},
	},
	{
		Name: "aped", URL: "https://timestamp.aped.gov.gr/qtss", Terms: noTerms,
		Operators: []string{"HELLENIC PUBLIC ADMINISTRATION CERTIFICATION AUTHORITY"},
		Roots:     []AuthorityRoot{{"10b5f9c23b5a8da99e73b663147da71e4db1751272068833daf312ce686ac32f", "1c59dbf30f110ca54fc01c719c25184fcbb2e6bc6ed925d716fd9cc78871c9ed"}},
	},
	{
		Name: "belgium", URL: "http://tsa.belgium.be/connect", Terms: "non-commercial use only; no limit was found",
		Operators: []string{"Kingdom of Belgium - Federal Government"},
		Roots:     []AuthorityRoot{{"9c872bc979a7c09a58d4a274c199e5cb16cfa9b9618d98bc9a9988e984b8495c", "894ad2232fe69bb09e8370ef387ec1c66ab6a4ce53c811fd3c8ced5b5158d8c1"}},
	},
	{
		Name: "dfn", URL: "http://zeitstempel.dfn.de", Terms: "non-commercial use only, under the DFN's statutes; no limit was found",
		Operators: []string{"Verein zur Foerderung eines Deutschen Forschungsnetzes e. V."},
		Roots:     []AuthorityRoot{{"91e2f5788d5810eba7ba58737de1548a8ecacd014598bc0b143e041b17052552", "6106c0e3a0a299831875127bd7d3cc1859803d511cac11eb6e0840dd166fc10e"}},
	},
}

// bundledRoots are Mozilla's, by their SHA-256. Being among them earns no trust:
// they only supply a pinned certificate that tokens leave out. A sync.OnceValue would
// link them into the verifier for browsers, which has no room for them.
func bundledRoots() map[string][]byte {
	bundled.once.Do(func() {
		bundled.roots = map[string][]byte{}
		for root := range bundle.Roots() {
			sum := sha256.Sum256(root.Certificate)
			bundled.roots[hex.EncodeToString(sum[:])] = root.Certificate
		}
	})
	return bundled.roots
}

var bundled struct {
	once  sync.Once
	roots map[string][]byte
}

// Authorities returns the public TSAs, in the order in which they are tried.
func (h *Home) Authorities() ([]Authority, error) {
	a, err := h.currentAdded()
	if err != nil {
		return nil, err
	}
	return h.authorities(a), nil
}

func (h *Home) authorities(a *added) []Authority {
	all := slices.Clone(h.options.Authorities)
	if all == nil {
		all = slices.Clone(publicAuthorities)
	}
	for i := range all {
		all[i].Removed = slices.Contains(a.RemovedAuthorities, all[i].Name)
	}
	return all
}

func (h *Home) pinnedRoots(a *added) (pins []evidence.PinnedRoot) {
	for _, authority := range h.authorities(a) {
		if authority.Removed {
			continue
		}
		for _, root := range authority.Roots {
			pins = append(pins, evidence.PinnedRoot{SHA256: root.SHA256, Operators: authority.Operators, Certificate: bundledRoots()[root.SHA256]})
		}
	}
	return pins
}

// Matches reports whether id is the authority's name, or names one of its roots
// as for [Home.FindAnchor].
func (a Authority) Matches(id string) bool {
	digits := fingerprintDigits(id)
	return strings.EqualFold(id, a.Name) || len(digits) >= minDigits && slices.ContainsFunc(a.Roots, func(r AuthorityRoot) bool {
		return strings.HasPrefix(r.ID, digits) || strings.HasPrefix(r.SHA256, digits)
	})
}

// RemoveAuthority has the home neither believe nor ask the named authority.
func (h *Home) RemoveAuthority(name string) error {
	return h.changeAuthority(name, func(a *added) { include(&a.RemovedAuthorities, name) })
}

// RestoreAuthority undoes [Home.RemoveAuthority].
func (h *Home) RestoreAuthority(name string) error {
	return h.changeAuthority(name, func(a *added) {
		a.RemovedAuthorities = slices.DeleteFunc(a.RemovedAuthorities, func(other string) bool { return other == name })
	})
}

func (h *Home) changeAuthority(name string, change func(*added)) error {
	return h.changeAdded(func(a *added) error {
		if !slices.ContainsFunc(h.authorities(a), func(known Authority) bool { return known.Name == name }) {
			return fmt.Errorf("no public authority is called %q", name)
		}
		change(a)
		return nil
	})
}

// ExportWith has [Home.Export] include the root with the given ID, for as long as
// it is one that was added. The home's proofs have come to end in it.
func (h *Home) ExportWith(id string) error {
	a, err := h.currentAdded()
	if err != nil || slices.Contains(a.Exported, id) {
		return err
	}
	return h.changeAdded(func(a *added) error {
		include(&a.Exported, id)
		return nil
	})
}
