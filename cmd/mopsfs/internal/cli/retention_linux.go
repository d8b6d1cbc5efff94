package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/info/text"
	"mopsfs/info/typed"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

func retentionCommands() []command {
	return []command{{
		name: "retain", operands: "DIR PERIOD", min: 2, max: many,
		summary: "Make the files in a directory unchangeable for a period, once they are protected",
		details: "PERIOD is a number of days, months or years, such as \"10 years\", 90d or 18m (which is months), and\n" +
			"runs from each version's attestation. It binds root too, and can never be shortened, so on a\n" +
			"terminal it asks first. It does not stop someone who can write the store itself; that is reported\n" +
			"as tampering. If no attester answers, it binds all the same, and exits with 3.",
		example: "mopsfs retain ~/Archive/invoices 10 years",
		setup:   setupRetain,
	}, {
		name: "hold", operands: "PATH", min: 1, max: 1,
		summary: "Place a legal hold on a file or directory, or release one",
		details: "What is held cannot be changed, removed or purged until the hold is released, not even by a program\n" +
			"that has it open. If no attester answers, a hold binds all the same, and exits with 3.",
		example: "mopsfs hold ~/Archive/patients/1042 --reason 'case 17/26'\nmopsfs hold ~/Archive/patients/1042 --release",
		setup:   setupHold,
	}, {
		name: "purge", operands: "PATH", min: 1, max: 1,
		summary: "Erase a file or directory with all its versions, here and in the replica",
		details: "It asks first, and refuses what is retained or held. The history says that it was purged, and\n" +
			"keeps its names, digests and dates. It exits with 3 if the replica has yet to follow.",
		example: "mopsfs purge ~/Archive/patients/1042",
		setup:   setupPurge,
	}, {
		name: "thin", operands: "DIR --keep N|all", min: 1, max: 1,
		summary: "Set the rule by which a directory's old versions are purged",
		details: "It is applied at once, and with each renewal check. Subdirectories inherit it. Without a rule all\n" +
			"versions are kept, and what is retained or held always is. On a terminal it asks first.",
		example: "mopsfs thin ~/Archive/drafts --keep 5 --after 90d",
		setup:   setupThin,
	}}
}

func keeping(k api.Keeping) api.Request { return api.Request{Keeping: k, Patience: unmountPatience} }

// binding is for a rule that binds at once, so that a hung attester is not waited for.
func binding(k api.Keeping) api.Request {
	r := keeping(k)
	r.Timeout = patience
	return r
}

func setupHold(s *session, f *pflag.FlagSet) func([]string) error {
	var step api.HoldStep
	f.StringVar(&step.Reason, "reason", "", "`TEXT` for the history")
	f.BoolVar(&step.Release, "release", false, "release the hold that was placed on PATH")
	return func(operands []string) error {
		if step.Release && step.Reason != "" {
			return errors.New("--reason goes with placing a hold, not with --release")
		}
		if _, err := s.callOne(api.Hold, operands[0], binding(api.Keeping{Hold: &step}), nil); err != nil {
			return err
		}
		done := "placed"
		if step.Release {
			done = "released"
		}
		fmt.Fprintf(s.stdout, "%s the hold on %s\n", done, text.Line(operands[0]))
		return nil
	}
}

func setupRetain(s *session, f *pflag.FlagSet) func([]string) error {
	yes := f.BoolP("yes", "y", false, "do not ask")
	return func(operands []string) error {
		dir := operands[0]
		period, err := typed.Period(strings.Join(operands[1:], " "))
		if err != nil {
			return err
		}
		now, _, err := processClock()
		if err != nil {
			return err
		}
		length := fmt.Sprintf("%s, until %s for a file saved today", period.Words(), period.After(now().UTC()).Format(time.DateOnly))
		if !*yes && s.atTerminal() {
			plan, err := s.measure(dir, nil)
			if err != nil {
				return err
			}
			fmt.Fprintf(s.stderr, "Nobody will be able to change or remove the %s in %s, or any that is saved there later,\n"+
				"for %s. This cannot be undone or shortened.\n", count(plan.Files, "file"), text.Line(dir), length)
			if !s.confirm("Retain them?") {
				return errDeclined
			}
		}
		_, err = s.callOne(api.Retain, dir, binding(api.Keeping{Period: period.String()}), nil)
		if err == nil {
			fmt.Fprintf(s.stdout, "files in %s are retained for %s: %s\n", text.Line(dir), period, length)
		}
		return err
	}
}

// measure returns what a directory holds, and what a rule would purge of it. The
// store is free again while its owner thinks it over.
func (s *session) measure(dir string, rule *api.Thinning) (_ *status.Usage, err error) {
	if stat, err := os.Stat(dir); err == nil && !stat.IsDir() {
		return nil, about(dir, errors.New("it is not a directory"))
	}
	stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
	defer stores.close(&err)
	done, err := stores.call(api.Usage, dir, api.Request{Keeping: api.Keeping{Thin: rule}}, nil)
	return done.Usage, err
}

// gracePeriod reads the value of --after.
func gracePeriod(value string) (typed.Span, error) {
	period, err := typed.Period(cmp.Or(value, "0d"))
	if err != nil {
		return period, fmt.Errorf("--after: %w", err)
	}
	return period, nil
}

func setupThin(s *session, f *pflag.FlagSet) func([]string) error {
	keep := f.String("keep", "", "how many of each name's newest versions stay: `N|all`")
	after := f.String("after", "", "let the others stay for this `PERIOD` once they are replaced, such as \"90 days\"")
	yes := f.BoolP("yes", "y", false, "do not ask")
	return func(operands []string) error {
		dir := operands[0]
		grace, err := gracePeriod(*after)
		if err != nil {
			return err
		}
		rule := api.Thinning{After: grace.String()}
		if *keep != "all" {
			rule.Keep, err = strconv.Atoi(*keep)
			if err != nil || rule.Keep < 1 {
				return errors.New("thin takes --keep with a number from 1, or all")
			}
		}
		if rule.Keep > 0 && !*yes && s.atTerminal() {
			if err := s.askToThin(dir, rule, grace); err != nil {
				return err
			}
		}
		done, err := s.callOne(api.Thin, dir, keeping(api.Keeping{Thin: &rule}), nil)
		if err == nil {
			fmt.Fprintf(s.stdout, "set the rule for %s, and purged %s\n", text.Line(dir), count(done.Versions, "old version"))
		}
		return err
	}
}

func (s *session) askToThin(dir string, rule api.Thinning, grace typed.Span) error {
	plan, err := s.measure(dir, &rule)
	if err != nil {
		return err
	}
	when := "as soon as they are replaced"
	if rule.After != "0d" {
		when = grace.Words() + " after they are replaced"
	}
	fmt.Fprintf(s.stderr, "Each name in %s will keep its newest %s. Older ones are erased for good, %s.\n"+
		"Of what is attested so far, that erases %s now, and frees %s.\n",
		text.Line(dir), count(rule.Keep, "version"), when, count(plan.Proposed.Versions, "old version"), roomText(plan.Proposed.Bytes))
	if !s.confirm("Set this rule?") {
		return errDeclined
	}
	return nil
}

func setupPurge(s *session, f *pflag.FlagSet) func([]string) error {
	yes := f.BoolP("yes", "y", false, "do not ask")
	return func(operands []string) (err error) {
		path := operands[0]
		place, err := locate(path)
		if err != nil {
			return about(path, err)
		}
		stores := s.newStores(protect.Options{})
		defer stores.close(&err)
		if !*yes {
			plan, err := stores.callAt(api.Purge, place, path, keeping(api.Keeping{}), nil)
			if err != nil {
				return err
			}
			for _, other := range plan.Others {
				s.printWarning(fmt.Errorf("its hard link or restored copy %s in the store goes too", other))
			}
			if !s.confirm(fmt.Sprintf("Erase %s for good, with %s (%s)?", text.Line(path), count(plan.Versions, "version"), count(int(plan.Bytes), "byte"))) {
				return errors.New("nothing was erased; answer yes, or give --yes")
			}
		}
		done, err := stores.callAt(api.Purge, place, path, keeping(api.Keeping{Erase: true}), nil)
		if err != nil {
			return err
		}
		fmt.Fprintf(s.stdout, "erased %s of %s\n", count(done.Versions, "version"), text.Line(path))
		for _, other := range done.Others {
			fmt.Fprintf(s.stdout, "removed its hard link or restored copy %s\n", text.Line(other))
		}
		for _, left := range done.Copies {
			s.printWarning(fmt.Errorf("%s in the store is or holds a copy, which stays until that is purged or removed", left))
		}
		for _, former := range done.Former {
			s.printWarning(fmt.Errorf("it once had the name %s in the store, whose other versions stay until that is purged", former))
		}
		place.Path = "."
		replica, err := stores.callAt(api.Replica, place, place.Store, api.Request{}, nil)
		if err != nil || replica.Backlog == nil {
			return err
		}
		if _, err := stores.callAt(api.Replicate, place, place.Store, api.Request{}, nil); err != nil {
			return fmt.Errorf(`it is still in the replica, until a mount or "mopsfs replica sync" reaches that: %w`, err)
		}
		fmt.Fprintln(s.stdout, "erased them from the replica")
		return nil
	}
}
