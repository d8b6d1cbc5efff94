package cli

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/doctor"
	"mopsfs/info/text"
	"mopsfs/protect"
)

func doctorCommands() []command {
	return []command{{
		name: "doctor", operands: "PATH", min: 1, max: 1,
		summary: "Say whether an archive is safe, and what would make it so",
		details: "It looks at the whole store that PATH lies in: its files as \"status\" does, its disk, whether the\n" +
			"dates are independent, the next renewal, each replica as \"replica verify\" does, and the home's\n" +
			"backup. It exits with 0 if nothing falls short, with 1 on tampering, and otherwise with 3.",
		example: "mopsfs doctor ~/Archive",
		setup:   setupDoctor,
	}}
}

// replicaCheckPatience is how long doctor waits for the replicas.
const replicaCheckPatience = time.Minute

func setupDoctor(s *session, f *pflag.FlagSet) func([]string) error {
	asJSON := f.Bool("json", false, "print one JSON object")
	s.policyFlag(f)
	return func(operands []string) error {
		facts, err := s.gatherFacts(operands[0])
		if err != nil {
			return err
		}
		report := doctor.Examine(facts)
		if *asJSON {
			err = json.NewEncoder(s.stdout).Encode(report)
		} else {
			s.printReport(report)
		}
		switch {
		case err != nil || report.Safe:
			return err
		case facts.Tampered() > 0:
			return exitTampered
		}
		return exitUnsettled
	}
}

func (s *session) gatherFacts(path string) (f doctor.Facts, err error) {
	place, err := locate(path)
	if err != nil {
		return f, about(path, err)
	}
	place.Path, f.Path = ".", place.Store
	if place.Mount != nil {
		f.Path, f.Mounted = place.Mount.Dir, true
	}
	stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
	defer stores.close(&err)
	done, err := stores.callAt(api.Examine, place, f.Path, api.Request{Timeout: replicaCheckPatience}, nil)
	if err != nil {
		return f, err
	}
	f.Now, f.Tally, f.Health, f.Renewal = done.Checked, *done.Tally, *done.Health, done.Next
	for _, b := range done.Backlogs {
		// One that has not answered could hang this process too.
		sameDisk := filepath.IsAbs(b.URL) && b.Unconfirmed == "" && sameFilesystem(b.URL, place.Store)
		f.Replicas = append(f.Replicas, doctor.Replica{Backlog: *b, SameDisk: sameDisk})
	}
	return f, nil
}

func sameFilesystem(a, b string) bool {
	var first, second unix.Stat_t
	return unix.Stat(a, &first) == nil && unix.Stat(b, &second) == nil && first.Dev == second.Dev
}

func (s *session) printReport(r doctor.Report) {
	shortfalls := 0
	for _, c := range r.Checks {
		mark := "ok"
		if !c.OK {
			mark, shortfalls = "NO", shortfalls+1
		}
		about := strings.TrimSpace(string(c.Topic) + " " + c.Name)
		fmt.Fprintf(s.stdout, "%s  %-16s %s\n", mark, text.Line(about), text.Line(c.Summary))
		if !c.OK {
			fmt.Fprintf(s.stdout, "%20s run: %s\n", "", text.Line(c.Remedy))
		}
	}
	if r.Safe {
		fmt.Fprintln(s.stdout, "\nNothing falls short.")
	} else {
		fmt.Fprintf(s.stdout, "\n%s.\n", count(shortfalls, "shortfall"))
	}
}
