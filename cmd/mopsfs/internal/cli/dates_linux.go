package cli

import (
	"fmt"
	"strings"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/cmd/mopsfs/internal/shell"
	"mopsfs/info/text"
)

// endWithDates ends the report on a folder with whether its dates are independent.
func (v *verdicts) endWithDates(path string, d *api.Dates) {
	if v.json || d == nil || len(v.counts) == 0 {
		return
	}
	v.endFolder()
	archive := "STORE"
	if place, err := mounts.Locate(path); err == nil && text.Line(place.Store) == place.Store {
		archive = shell.Quote(place.Store)
	}
	_ = v.write(func() error { // finish reports a failure to write
		_, err := fmt.Fprintln(v.out, "dates:", describeDates(d, archive))
		return err
	})
}

func describeDates(d *api.Dates, archive string) string {
	files := count(d.Files(), "protected file")
	var parts []string
	switch {
	case d.Files() == 0:
		return "there is no protected file to date"
	case d.Independent == d.Files():
		parts = append(parts, fmt.Sprintf("all independent (%s)", files))
	case d.Independent == 0:
		parts = append(parts, fmt.Sprintf("none independent (%s)", files))
	default:
		parts = append(parts, fmt.Sprintf("some independent (%d of %s)", d.Independent, files))
	}
	for _, group := range []struct {
		files int
		words string
	}{
		{d.Later, "the independent date is later than the first timestamp"},
		{d.Awaited, "the chosen authority has yet to give one"},
		{d.Owner, "the date is only the owner's word: run mopsfs renew " + archive + " --independent public"},
		{d.Unchosen, `the date is from an attester that you have not chosen for time: if it is an outsider, see "mopsfs trust add --for time"`},
	} {
		if group.files == d.Files() {
			parts = append(parts, group.words)
		} else if group.files > 0 {
			parts = append(parts, fmt.Sprintf("for %d, %s", group.files, group.words))
		}
	}
	return strings.Join(parts, "; ")
}
