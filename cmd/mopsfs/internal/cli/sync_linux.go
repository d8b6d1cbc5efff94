package cli

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/text"
)

// patience is how long a command waits for an attester that is down.
const patience = 20 * time.Second

func syncCommands() []command {
	return []command{{
		name: "sync", operands: "PATH", min: 1, max: 1,
		summary: "Attest now what is pending at or below PATH",
		details: "It exits with 0 once all there that was closed is protected and on stable storage, and with 3,\n" +
			"giving the reason, if that does not happen in time. It does not look for tampering; verify does.",
		example: "cp -r scans ~/Archive/ && mopsfs sync ~/Archive",
		setup:   setupSync,
	}, {
		name: "protect", operands: "STORE", min: 1, max: 1,
		summary: "Adopt and attest the files in a directory, without mounting it",
		details: "The directory becomes a store, and its files stay as they are. Renewals that are due are made too.",
		example: "mopsfs protect ~/Scans",
		setup:   setupProtect,
	}}
}

func setupSync(s *session, f *pflag.FlagSet) func([]string) error {
	var timeout time.Duration
	durationVar(f, &timeout, "timeout", 0, "give up after this long (default: no limit, but 20s for an attester that is down)")
	independent := f.Bool("independent", false, "also wait until the store's outside authority has dated it")
	return func(operands []string) error {
		start, r := time.Now(), api.Request{Patience: patience}
		if timeout < 0 {
			return errors.New("--timeout cannot be negative")
		} else if timeout > 0 {
			r = api.Request{Patience: timeout, Timeout: timeout}
		}
		r.Signers = true
		outcome, err := s.callOne(api.Sync, operands[0], r, nil)
		s.printNotes(outcome)
		if outcome.Open > 0 {
			s.printWarning(fmt.Errorf("still open for writing, and so not attested: %s", count(outcome.Open, "file")))
		}
		if err != nil || !*independent {
			return err
		}
		if r.Timeout > 0 {
			r.Timeout = max(r.Timeout-time.Since(start), time.Millisecond)
		}
		r.Force = true
		_, err = s.callOne(api.Independent, operands[0], r, nil)
		return err
	}
}

func (s *session) printNotes(o api.Outcome) {
	for _, note := range o.Notes {
		s.printWarning(errors.New(note))
	}
}

// count returns a number with a noun that takes an s in the plural.
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

func setupProtect(s *session, f *pflag.FlagSet) func([]string) error {
	var authority string
	options := storeFlags(s, f, &authority)
	return func(operands []string) (err error) {
		path := operands[0]
		if stat, err := os.Stat(path); err != nil || !stat.IsDir() {
			return fmt.Errorf("%s is not a directory: name the one whose files you want protected", text.Line(path))
		}
		place, err := mounts.Locate(path + "/")
		if errors.Is(err, mounts.ErrNoStore) {
			place.Path = "."
			place.Store, err = mounts.Resolve(path)
		}
		if err != nil {
			return about(path, err)
		}
		stores, err := s.storesWith(options, f)
		if err != nil {
			return err
		}
		defer stores.close(&err)
		_, renewErr := stores.callAt(api.Renew, place, path, api.Request{}, nil)
		if _, ok := errors.AsType[*api.Error](renewErr); renewErr != nil && !ok {
			return renewErr // the store did not open
		}
		synced, err := stores.callAt(api.Sync, place, path, api.Request{Patience: unmountPatience, Signers: true}, nil)
		if err != nil {
			return err
		}
		s.printNotes(synced)
		stores.authority = authority
		_, dateErr := stores.dateIndependently(place, path)
		if e, ok := errors.AsType[*api.Error](dateErr); ok && e.Kind == api.Pending {
			s.printWarning(dateErr) // the files are protected, and the next run catches up
		} else if dateErr != nil {
			return dateErr
		}
		if renewErr == nil {
			fmt.Fprintf(s.stdout, "attested all that was new in %s\n", text.Line(path))
		}
		return renewErr
	}
}
