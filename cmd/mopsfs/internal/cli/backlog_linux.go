package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/info/text"
	"mopsfs/protect"
)

func backlogJSONFlag(f *pflag.FlagSet) *bool {
	return f.Bool("json", false, "print one JSON object for each replica")
}

func setupReplicaStatus(s *session, f *pflag.FlagSet) func([]string) error {
	name, asJSON := nameFlag(f), backlogJSONFlag(f)
	return func(operands []string) (err error) {
		stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
		defer stores.close(&err)
		done, err := stores.call(api.Replica, operands[0]+"/", forReplica(*name), nil)
		if err != nil {
			return err
		} else if done.Backlog == nil {
			return about(operands[0], protect.ErrNoReplica)
		}
		for i, b := range done.Backlogs {
			if b.Unconfirmed == "" || b.Reason != "" {
				continue
			}
			r := forReplica(b.Name)
			r.Timeout = replicaPatience
			checked, err := stores.call(api.VerifyReplica, operands[0]+"/", r, nil)
			if err != nil {
				return err
			}
			done.Backlogs[i] = checked.Backlog
		}
		return s.printBacklogs(done.Backlogs, *asJSON)
	}
}

func setupReplicaVerify(s *session, f *pflag.FlagSet) func([]string) error {
	name, asJSON := nameFlag(f), backlogJSONFlag(f)
	deep := f.Bool("deep", false, "read all that is there, and check it against the evidence")
	return func(operands []string) (err error) {
		stores := s.newStores(protect.Options{})
		stores.checking = true
		defer stores.close(&err)
		done, err := stores.call(api.VerifyReplica, operands[0]+"/", api.Request{Keeping: api.Keeping{ReplicaName: *name, Deep: *deep}}, nil)
		if err != nil {
			return err
		}
		err = s.printBacklogs(done.Backlogs, *asJSON)
		if slices.ContainsFunc(done.Backlogs, func(b *api.Backlog) bool { return b.Damaged > 0 }) {
			return exitTampered
		}
		return err
	}
}

// backlog returns how the replica stands that most needs care, or nil if a store has none.
func (s *session) backlog(path string) (_ *api.Backlog, err error) {
	stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
	defer stores.close(&err)
	done, err := stores.call(api.Replica, path+"/", api.Request{}, nil)
	return done.Backlog, err
}

// printBacklogs returns exitUnsettled unless all are complete.
func (s *session) printBacklogs(all []*api.Backlog, asJSON bool) (code error) {
	for i, b := range all {
		if !b.Complete() {
			code = exitUnsettled
		}
		if asJSON {
			if err := json.NewEncoder(s.stdout).Encode(b); err != nil {
				return err
			}
			continue
		}
		if i > 0 {
			fmt.Fprintln(s.stdout)
		}
		s.printReplica(b)
		s.printShortfalls(b)
		s.warnOfLock(b)
	}
	return code
}

func (s *session) printReplica(b *api.Backlog) {
	fmt.Fprintf(s.stdout, "replica: %s\nname: %s\n", text.Line(b.URL), text.Line(b.Name))
	if b.Encrypt {
		fmt.Fprintln(s.stdout, "encrypted: yes")
	}
	if lock := protect.Lock(b.Lock); lock == protect.LockGovernance || lock == protect.LockCompliance {
		fmt.Fprintf(s.stdout, "locked: in %s mode\n", lock)
	}
	if b.Limit > 0 {
		fmt.Fprintf(s.stdout, "limit: %s\n", count(int(b.Limit), "byte"))
	}
	if !b.Checked.IsZero() {
		fmt.Fprintf(s.stdout, "last checked: %s\n", b.Checked.UTC().Format(time.RFC3339))
	}
	if !b.Reread.IsZero() {
		fmt.Fprintf(s.stdout, "last read through: %s\n", b.Reread.UTC().Format(time.RFC3339))
	}
}

func (s *session) printShortfalls(b *api.Backlog) {
	if b.Complete() {
		fmt.Fprintln(s.stdout, "all that is attested is copied")
	} else if b.Versions > 0 || b.JournalBytes > 0 {
		fmt.Fprintf(s.stdout, "not yet copied: %s, and %s of the journal\n", count(b.Versions, "version"), count(int(b.JournalBytes), "byte"))
	}
	if b.Erasures > 0 {
		fmt.Fprintf(s.stdout, "not yet erased there: %s\n", count(b.Erasures, "purged version"))
	}
	for _, path := range b.Skipped {
		fmt.Fprintf(s.stdout, "not copied, since it cannot be read as it was attested: %s\n", text.Line(path))
	}
	for _, what := range b.Damage {
		fmt.Fprintf(s.stdout, "missing or damaged there: %s\n", text.Line(what))
	}
	if more := b.Damaged - len(b.Damage); more > 0 {
		fmt.Fprintf(s.stdout, "and %d more\n", more)
	}
	if b.Damaged > 0 {
		fmt.Fprintln(s.stdout, `"mopsfs replica sync" sends again what the store still has`)
	}
	if b.Unconfirmed != "" {
		fmt.Fprintf(s.stdout, "not confirmed: %s\n", text.Line(b.Unconfirmed))
	}
	if b.Reason != "" {
		fmt.Fprintf(s.stdout, "last failure: %s\n", text.Line(b.Reason))
	}
}

func (s *session) warnOfLock(b *api.Backlog) {
	if advice := protect.Lock(b.Lock).Advice(); advice != "" {
		s.printWarning(errors.New(advice))
	}
}
