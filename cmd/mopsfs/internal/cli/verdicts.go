package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/evidence"
	"mopsfs/info/text"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// verdicts prints statuses, and works out the exit code that they add up to.
// For people, what was named is shown in full, and of what lies in a folder
// only that which needs attention.
type verdicts struct {
	*session
	json     bool
	out      *bufio.Writer
	progress *progressLine
	code     exitCode
	required requirements
	// page, if not nil, gathers all that is reported.
	page *report.Page

	toldOfTrust bool // a guest knows on whose trust the verdicts rest

	printed bool
	total   int
	counts  map[evidence.State]int // in the folder being walked
}

func (s *session) newVerdicts(asJSON bool) *verdicts {
	return &verdicts{session: s, json: asJSON, out: bufio.NewWriter(s.stdout), progress: s.newProgressLine()}
}

func exitCodeOf(st status.Status, named bool) exitCode {
	switch {
	case st.Unreadable:
		return exitUsage
	case st.State == evidence.Protected || st.State == status.Ignored && !named:
		return exitOK
	case st.State == evidence.Tampered || st.State == evidence.Missing:
		return exitTampered
	}
	return exitUnsettled
}

// A view is how much more than usual is shown of a status.
type view struct {
	reasons  bool          // the reason of what is protected, too: it tells what is not proved
	inFull   bool          // a directory, as a named file would be
	unlisted bool          // it lies in a named directory on which there is no verdict
	vouchers bool          // after its line, its signers and on whose word its date rests
	complete *bool         // for a directory, the value of "complete" in JSON
	walked   bool          // all that is below it in its store is reported too
	proof    *report.Proof // for the page
}

// add reports a status. A named directory is followed by what is in it.
func (v *verdicts) add(st status.Status, named bool) error { return v.report(st, named, view{}) }

func (v *verdicts) report(st status.Status, named bool, show view) error {
	v.code = v.code.worst(exitCodeOf(st, named))
	if unmet := v.required.unmet(st, named, show); unmet != "" {
		v.code, show.reasons = v.code.worst(exitUnsettled), true
		if st.Reason != "" {
			st.Reason += "; "
		}
		st.Reason += unmet
		if v.page != nil {
			v.page.Failures = append(v.page.Failures, st.Path+": "+unmet)
		}
	}
	if v.page != nil {
		v.page.Items = append(v.page.Items, report.Item{Status: st, Proof: show.proof})
	}
	if named {
		v.endFolder()
	}
	defer v.checked(1)
	if v.json {
		return v.write(func() error { return v.writeJSON(st, show) })
	}
	if named && st.Kind != evidence.KindDirectory || show.inFull {
		return v.write(func() error {
			if v.printed {
				fmt.Fprintln(v.out)
			}
			_, err := v.out.Write(st.Text())
			return err
		})
	}
	v.count(st.State, 1)
	if show.vouchers {
		return v.write(func() error { return v.writeVouchers(st) })
	}
	if api.Unremarkable(st) && (!show.reasons || st.Reason == "" && st.User == "" && st.SignedSince.IsZero() && len(st.Signatures) == 0) {
		return nil
	}
	return v.write(func() error {
		lines := []string{st.Line()}
		for _, signature := range st.Signatures {
			lines = append(lines, "  signature: "+text.Line(signature.String()))
		}
		_, err := fmt.Fprintln(v.out, strings.Join(lines, "\n"))
		return err
	})
}

func (v *verdicts) writeVouchers(st status.Status) error {
	lines := []string{st.Line()}
	for _, signer := range st.Signers.All() {
		lines = append(lines, "signed_by: "+text.Line(signer.String()))
	}
	if st.Qualified() {
		lines = append(lines, "qualified: "+text.Line("by "+st.QualifiedBy.String()))
	}
	if note := st.TrustNote(); note != "" {
		lines = append(lines, "note: "+text.Line(note))
	}
	_, err := fmt.Fprintln(v.out, strings.Join(lines, "\n"))
	return err
}

// count adds to the tally of the folder being walked.
func (v *verdicts) count(state evidence.State, n int) {
	if v.counts == nil {
		v.counts = map[evidence.State]int{}
	}
	v.counts[state] += n
}

func (v *verdicts) checked(n int) {
	v.total += n
	v.progress.show(func() string { return fmt.Sprintf("checked %d", v.total) })
}

func (v *verdicts) writeJSON(st status.Status, show view) error {
	object, err := json.Marshal(st)
	if err != nil {
		return err
	}
	if show.complete != nil && st.Kind == evidence.KindDirectory {
		object = fmt.Appendf(object[:len(object)-1], `,"complete":%t}`, *show.complete)
	}
	_, err = v.out.Write(append(object, '\n'))
	return err
}

func (v *verdicts) write(print func() error) error {
	v.progress.clear()
	err := print()
	if v.printed = true; v.progress.w != nil && err == nil {
		err = v.out.Flush()
	}
	return err
}

func (v *verdicts) endFolder() {
	if len(v.counts) == 0 {
		return
	}
	var parts []string
	for _, state := range slices.Sorted(maps.Keys(v.counts)) {
		parts = append(parts, fmt.Sprintf("%d %s", v.counts[state], state))
	}
	v.counts = nil
	_ = v.write(func() error { // finish reports a failure to write
		_, err := fmt.Fprintf(v.out, "files and folders: %s\n", strings.Join(parts, ", "))
		return err
	})
}

// fail reports a path of which nothing can be said.
func (v *verdicts) fail(err error) {
	v.progress.clear()
	_ = v.out.Flush() // finish reports a failure to write
	if v.page != nil {
		v.page.Failures = append(v.page.Failures, err.Error())
	}
	v.code = v.code.worst(v.complain(err))
}

// finish returns the command's result.
func (v *verdicts) finish() error {
	v.endFolder()
	v.progress.clear()
	if err := v.out.Flush(); err != nil {
		return err
	}
	if v.code == exitOK {
		return nil
	}
	return v.code
}
