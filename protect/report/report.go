// Package report writes verdicts as one printable HTML page for an auditor: what
// is proved, by whom, since when, and how to check it with other tools. The page
// has no script and loads nothing. The package builds on every system.
package report

import (
	"bytes"
	_ "embed"
	"html/template"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/info/text"
	"mopsfs/protect/status"
)

// A Page is the outcome of one check.
type Page struct {
	Checked  time.Time
	Policy   string // its name
	Items    []Item
	Failures []string // why there is no verdict on something that was asked about
}

// An Item is the verdict on one file, folder or link.
type Item struct {
	Status status.Status
	Proof  *Proof // may be nil
}

//go:embed report.html
var source string

var layout = template.Must(template.New("report").Funcs(template.FuncMap{
	"line":        text.Line,
	"fingerprint": evidence.Fingerprint,
	"when":        func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04:05 UTC") },
}).Parse(source))

// maxStrangers is how many verdicts on unknown senders the page starts with.
const maxStrangers = 10

// HTML returns the page. Its length does not depend on Checked.
func (p Page) HTML() ([]byte, error) {
	view := struct {
		Page
		Protected, Ignored, Others int
		AllWell, Local             bool
		Strangers                  []status.Status // the outermost verdicts on what an unknown sender sent
	}{Page: p}
	for _, it := range p.Items {
		switch it.Status.State {
		case evidence.Protected:
			view.Protected++
			view.Local = view.Local || it.Status.IndependentSince.IsZero()
		case status.Ignored:
			view.Ignored++
		default:
			view.Others++
			st, n := it.Status, len(view.Strangers)
			inside := n > 0 && strings.HasPrefix(filepath.ToSlash(st.Path), filepath.ToSlash(view.Strangers[n-1].Path)+"/")
			if !inside && n < maxStrangers && (st.Proved() != "" || len(st.ClaimedRoots) > 0) {
				view.Strangers = append(view.Strangers, st)
			}
		}
	}
	view.AllWell = view.Protected > 0 && view.Others == 0 && len(p.Failures) == 0
	view.Items = slices.SortedStableFunc(slices.Values(p.Items), func(a, b Item) int {
		return status.Severity(b.Status.State) - status.Severity(a.Status.State)
	})
	var out bytes.Buffer
	err := layout.Execute(&out, view)
	return out.Bytes(), err
}
