package trustlist

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/xmldsig"
	"mopsfs/info"
)

// The identifiers of ETSI TS 119 612, annex D.
const (
	namespace       = "http://uri.etsi.org/02231/v2#"
	typeListOfLists = "http://uri.etsi.org/TrstSvc/TrustedList/TSLType/EUlistofthelists"
	typeNational    = "http://uri.etsi.org/TrstSvc/TrustedList/TSLType/EUgeneric"
	typeTSA         = "http://uri.etsi.org/TrstSvc/Svctype/TSA" // with which all timestamping types start
	typeQTST        = typeTSA + "/QTST"
	statusGranted   = "http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/granted"
	mediaType       = "application/vnd.etsi.tsl+xml"
)

// Caps on what a list of lists can have a client fetch.
const (
	maxPointers = 128
	maxPivots   = 128
)

// Parse checks the signature of a list in version 5 or 6, and reads what that
// covers. The policy must accept the signature's algorithms at now, and the
// signer's certificate must not have expired when the list was issued.
func Parse(b []byte, policy *info.Policy, now time.Time) (*List, error) {
	if len(b) > MaxSize {
		return nil, fmt.Errorf("the list exceeds the cap of %d MiB", MaxSize>>20)
	}
	signed, signer, err := xmldsig.ReadEnveloped(b, policy, now)
	if err != nil {
		return nil, err
	}
	l, err := read(signed)
	if err != nil {
		return nil, err
	}
	if l.Issued.After(signer.NotAfter) {
		return nil, fmt.Errorf("the certificate of its signer %q had expired when it was issued", signer.Name())
	}
	l.Signer, l.SignerName = SignerOf(signer.Raw), signer.Name()
	return l, nil
}

// A word is the text of an element, without the white space around it.
type word string

func (w *word) UnmarshalText(b []byte) error {
	*w = word(strings.TrimSpace(string(b)))
	return nil
}

// An instant is an xs:dateTime, which lists give in UTC.
type instant struct{ time.Time }

func (i *instant) UnmarshalText(b []byte) error {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		t, err := time.Parse(layout, strings.TrimSpace(string(b)))
		if year := t.UTC().Year(); err == nil && year > 1 && year < 10000 {
			i.Time = t.UTC()
			return nil
		}
	}
	return fmt.Errorf("%.40q is not a time", b)
}

type xmlList struct {
	XMLName  xml.Name
	Scheme   xmlScheme    `xml:"SchemeInformation"`
	Services []xmlService `xml:"TrustServiceProviderList>TrustServiceProvider>TSPServices>TSPService"`
}

type xmlScheme struct {
	Version    int            `xml:"TSLVersionIdentifier"`
	Sequence   int64          `xml:"TSLSequenceNumber"`
	Type       word           `xml:"TSLType"`
	URIs       []word         `xml:"SchemeInformationURI>URI"`
	Territory  word           `xml:"SchemeTerritory"`
	Pointers   []xmlPointer   `xml:"PointersToOtherTSL>OtherTSLPointer"`
	Issued     instant        `xml:"ListIssueDateTime"`
	NextUpdate instant        `xml:"NextUpdate>dateTime"`
	Extensions []xmlExtension `xml:"SchemeExtensions>Extension"`
}

type xmlPointer struct {
	Certificates []string `xml:"ServiceDigitalIdentities>ServiceDigitalIdentity>DigitalId>X509Certificate"`
	Location     word     `xml:"TSLLocation"`
	Type         word     `xml:"AdditionalInformation>OtherInformation>TSLType"`
	Territory    word     `xml:"AdditionalInformation>OtherInformation>SchemeTerritory"`
	MediaType    word     `xml:"AdditionalInformation>OtherInformation>MimeType"`
}

type xmlService struct {
	Current xmlStatus   `xml:"ServiceInformation"`
	History []xmlStatus `xml:"ServiceHistory>ServiceHistoryInstance"`
}

type xmlStatus struct {
	Type         word           `xml:"ServiceTypeIdentifier"`
	Names        []xmlName      `xml:"ServiceName>Name"`
	Certificates []string       `xml:"ServiceDigitalIdentity>DigitalId>X509Certificate"`
	Status       word           `xml:"ServiceStatus"`
	Since        word           `xml:"StatusStartingTime"` // read only for timestamping services
	Extensions   []xmlExtension `xml:"ServiceInformationExtensions>Extension"`
}

type xmlName struct {
	Language string `xml:"lang,attr"`
	Text     string `xml:",chardata"`
}

type xmlExtension struct {
	Critical bool       `xml:"Critical,attr"`
	Content  []xml.Name `xml:",any"`
}

var countryCode = regexp.MustCompile(`^[A-Z]{2}$`)

// read takes the canonical form that a signature covers.
func read(signed []byte) (*List, error) {
	var x xmlList
	err := xml.Unmarshal(signed, &x)
	if x.XMLName != (xml.Name{Space: namespace, Local: "TrustServiceStatusList"}) {
		return nil, errors.New("it is not a trusted list (ETSI TS 119 612)")
	}
	if err == nil {
		err = x.Scheme.check()
	}
	if err != nil {
		return nil, fmt.Errorf("reading the list: %w", err)
	}
	s := x.Scheme
	l := &List{Territory: string(s.Territory), Sequence: s.Sequence, Issued: s.Issued.Time, NextUpdate: s.NextUpdate.Time}
	if l.Territory == EU {
		err = l.readPointers(s)
	} else {
		err = l.readServices(x.Services)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the list: %w", err)
	}
	return l, nil
}

func (s xmlScheme) check() error {
	switch {
	case s.Version != 5 && s.Version != 6:
		return fmt.Errorf("it has version %d, and only 5 and 6 are known", s.Version)
	case !countryCode.MatchString(string(s.Territory)):
		return fmt.Errorf("its territory %.20q is not a country code", s.Territory)
	case s.Type != typeFor(s.Territory):
		return fmt.Errorf("its type %.100q is not that of an EU list for %s", s.Type, s.Territory)
	case s.Sequence < 1 || s.Issued.IsZero():
		return errors.New("it lacks its sequence number or its date")
	case slices.ContainsFunc(s.Extensions, func(e xmlExtension) bool { return e.Critical }):
		return errors.New("it has an unknown critical extension")
	}
	return nil
}

func typeFor(territory word) word {
	if territory == EU {
		return typeListOfLists
	}
	return typeNational
}

func (l *List) readPointers(s xmlScheme) error {
	for _, p := range s.Pointers {
		isXML := cmp.Or(p.MediaType, mediaType) == mediaType // the others lead to PDFs
		if !isXML || !countryCode.MatchString(string(p.Territory)) || p.Type != "" && p.Type != typeFor(p.Territory) {
			continue
		}
		pointer := Pointer{Territory: string(p.Territory), Location: string(p.Location)}
		for _, der := range certificates(p.Certificates) {
			pointer.Signers = append(pointer.Signers, SignerOf(der))
		}
		l.Pointers = append(l.Pointers, pointer)
	}
	// The addresses run from the newest to the oldest, with the Journal's notices among them.
	pivots := &l.Pivots
	for _, uri := range s.URIs {
		if strings.HasSuffix(string(uri), ".xml") {
			*pivots = append(*pivots, string(uri))
		} else {
			pivots = &l.EarlierPivots
		}
	}
	slices.Reverse(l.Pivots)
	slices.Reverse(l.EarlierPivots)
	if len(l.Pointers) > maxPointers || len(l.Pivots)+len(l.EarlierPivots) > maxPivots {
		return fmt.Errorf("it exceeds the cap of %d lists or %d pivots", maxPointers, maxPivots)
	}
	return nil
}

// certificates passes over what is not base64, which then names nobody.
func certificates(texts []string) (all [][]byte) {
	for _, text := range texts {
		if der, err := c14n.Base64(text); err == nil && len(der) > 0 {
			all = append(all, der)
		}
	}
	return all
}

func (l *List) readServices(services []xmlService) error {
	for _, x := range services {
		statuses := append([]xmlStatus{x.Current}, x.History...)
		if !slices.ContainsFunc(statuses, func(s xmlStatus) bool { return strings.HasPrefix(string(s.Type), typeTSA) }) {
			continue
		}
		service := Service{Name: x.Current.name(), Certificates: certificates(x.Current.Certificates)}
		for _, s := range statuses {
			var since instant
			if err := since.UnmarshalText([]byte(s.Since)); err != nil {
				return fmt.Errorf("service %.100q: %w", service.Name, err)
			}
			understood := !slices.ContainsFunc(s.Extensions, xmlExtension.unknownAndCritical)
			service.History = append(service.History, Status{since.Time, s.Type == typeQTST && s.Status == statusGranted && understood})
		}
		// The current status holds from its time on, even if the history has a later grant.
		current := service.History[0]
		service.History = slices.DeleteFunc(service.History, func(s Status) bool {
			return s.Qualified && !current.Qualified && s.Since.After(current.Since)
		})
		// Of two with the same time, the list has the later one first.
		slices.SortStableFunc(service.History, func(a, b Status) int { return b.Since.Compare(a.Since) })
		l.Services = append(l.Services, service)
	}
	return nil
}

// name returns the English one, which every service should have.
func (s xmlStatus) name() string {
	if len(s.Names) == 0 {
		return ""
	}
	english := slices.IndexFunc(s.Names, func(n xmlName) bool { return strings.EqualFold(n.Language, "en") })
	return strings.Join(strings.Fields(s.Names[max(english, 0)].Text), " ")
}

// knownExtensions are those of clause 5.5.9. None of them limits a timestamp.
var knownExtensions = []string{"ExpiredCertsRevocationInfo", "Qualifications", "TakenOverBy", "AdditionalServiceInformation"}

func (e xmlExtension) unknownAndCritical() bool {
	return e.Critical && slices.ContainsFunc(e.Content, func(n xml.Name) bool { return !slices.Contains(knownExtensions, n.Local) })
}
