package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/info/text"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

func usageCommands() []command {
	return []command{{
		name: "usage", operands: "PATH", min: 1, max: 1,
		summary: "Show what takes the room in a store, and what thinning would free",
		details: "Sizes are room on the disk, and what versions share counts once. With --keep it also says what\n" +
			"\"mopsfs thin\" would free with that rule. It changes nothing.",
		example: "mopsfs usage ~/Archive\nmopsfs usage ~/Archive/drafts --keep 5 --after 90d",
		setup:   setupUsage,
	}}
}

func setupUsage(s *session, f *pflag.FlagSet) func([]string) error {
	var rule api.Thinning
	asJSON := f.Bool("json", false, "print one JSON object")
	f.IntVar(&rule.Keep, "keep", 0, "try out a rule that keeps each name's newest `N` versions")
	f.StringVar(&rule.After, "after", "", "and lets the others stay for this `PERIOD` once they are replaced")
	return func(operands []string) (err error) {
		var request api.Request
		if f.Changed("keep") || f.Changed("after") {
			if rule.Keep < 1 {
				return errors.New("a rule to try out takes --keep with a number from 1")
			}
			after, err := gracePeriod(rule.After)
			if err != nil {
				return err
			}
			request.Thin = &api.Thinning{Keep: rule.Keep, After: after.String()}
		}
		stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
		defer stores.close(&err)
		done, err := stores.call(api.Usage, operands[0], request, nil)
		if err != nil {
			return err
		}
		u := done.Usage
		wholeStore := u.Path == "."
		for i, name := range u.Largest {
			u.Largest[i].Path = asGiven(name.Path, u.Path, operands[0])
		}
		u.Path = operands[0]
		if *asJSON {
			return json.NewEncoder(s.stdout).Encode(u)
		}
		printRoom(s.stdout, u, wholeStore)
		printLargest(s.stdout, u.Largest)
		printFreed(s.stdout, u)
		return nil
	}
}

// roomText gives a size in the largest unit of which it has at least one.
func roomText(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%d B", bytes)
	}
	size, units := float64(bytes)/1024, "KMGTPE"
	for size >= 1024 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.1f %ciB", size, units[0])
}

func printRoom(w io.Writer, u *status.Usage, wholeStore bool) {
	line := func(bytes int64, what string) { fmt.Fprintf(w, "%10s  %s\n", roomText(bytes), what) }
	line(u.LiveBytes, count(u.Files, "live file"))
	versions := count(u.Versions, "old version")
	if u.WholeBytes > u.VersionBytes {
		versions += ", which would take " + roomText(u.WholeBytes) + " as whole copies"
	}
	if u.Away > 0 {
		versions += fmt.Sprintf("; the replica alone has %d more", u.Away)
	}
	line(u.VersionBytes, versions)
	if u.CurrentBytes > 0 {
		line(u.CurrentBytes, "chunks of current versions, ready for their next change")
	}
	if wholeStore {
		line(u.JournalBytes, "journal")
		line(u.IndexBytes, "index")
		line(u.OtherBytes, "the rest of "+protect.ControlName+", with the reserve for a full disk")
	}
	line(u.TotalBytes, "in all")
}

func printLargest(w io.Writer, names []status.NameUsage) {
	const row = "%10s  %10s  %8v  %s\n"
	if len(names) > 0 {
		fmt.Fprintf(w, "\n"+row, "live", "kept", "versions", "name")
	}
	for _, name := range names {
		fmt.Fprintf(w, row, roomText(name.LiveBytes), roomText(name.VersionBytes), name.Versions, text.Line(name.Path))
	}
}

func printFreed(w io.Writer, u *status.Usage) {
	freed := func(f status.Freed) string {
		return fmt.Sprintf("would purge %s and free %s", count(f.Versions, "old version"), roomText(f.Bytes))
	}
	fmt.Fprintln(w, "\nthinning by the rules in force", freed(u.Thinning))
	if u.Proposed != nil {
		fmt.Fprintln(w, "with that rule, it", freed(*u.Proposed))
	} else if u.Versions > u.Thinning.Versions {
		fmt.Fprintln(w, "to try out a rule for a directory, add --keep N")
	}
}
