package verify

import (
	"errors"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// A Request is all that a page was given.
type Request struct {
	Inputs    []Input
	Jobs      []Job // inputs of which the caller has said what they are
	Trust     evidence.Trust
	Confirmed Confirmed
	Report    bool
	// Signatures, if not nil, has documents' own signatures checked too.
	Signatures SignatureReader
}

// An Answer is all that a page shows.
type Answer struct {
	Checked  time.Time       `json:"checked"`
	Statuses []status.Status `json:"statuses"`
	Notes    []string        `json:"notes,omitempty"`  // what could not be checked
	Report   string          `json:"report,omitempty"` // a page of HTML
	Findings
}

// Findings are what an answer has besides the verdicts on evidence.
type Findings struct {
	Kinds  map[string]Kind   `json:"kinds,omitempty"` // what each input was taken for, by its name
	Offers []Offer           `json:"offers,omitempty"`
	Signed []status.Document `json:"signed,omitempty"` // the inputs that carry signatures of their own
}

// Check sorts and runs a request. It goes by the request's trust, in place of c.Verifier.
func (c Checker) Check(r Request) (Answer, error) {
	c.Verifier = evidence.NewVerifier(r.Trust)
	a := Answer{Checked: c.Now(), Statuses: []status.Status{}}
	jobs := append(c.Sort(r.Inputs), r.Jobs...)
	if len(jobs) == 0 {
		return a, errors.New("there is nothing to verify")
	}
	claimed := claimsOf(jobs)
	verifier, lacked := evidence.NewVerifier(claimed.accept(r.Trust, r.Confirmed)).Considering(claimed.roots())
	c.Verifier, c.Proofs = verifier, r.Report

	signatures := signatureCheck{Checker: &c, read: r.Signatures, known: r.Trust.Known.Certificates, covered: map[string]bool{}}
	if r.Signatures != nil {
		signatures.all(jobs)
	}
	a.Kinds, a.Signed, a.Notes = kindsOf(jobs), signatures.verdicts, signatures.notes
	page := report.Page{Checked: a.Checked, Policy: r.Trust.Policy.Name()}
	for _, job := range jobs {
		if job.Kind == Roots || job.Kind == Document && signatures.covered[job.Name] {
			continue
		}
		verdicts, err := c.Run(job)
		if err != nil {
			a.Notes = append(a.Notes, err.Error())
		}
		for _, v := range verdicts {
			a.Statuses, page.Items = append(a.Statuses, v.Status), append(page.Items, report.Item{Status: v.Status, Proof: v.Proof})
		}
	}
	a.Offers = claimed.offers(lacked())
	if !r.Report {
		return a, nil
	}
	page.Failures = a.Notes
	html, err := page.HTML()
	a.Report = string(html)
	return a, err
}

func kindsOf(jobs []Job) map[string]Kind {
	kinds := map[string]Kind{}
	for _, job := range jobs {
		kinds[job.Name] = job.Kind
		for _, in := range job.Documents {
			kinds[in.Name] = Document
		}
	}
	return kinds
}
