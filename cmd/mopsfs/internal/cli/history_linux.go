package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/info/text"
	"mopsfs/protect"
)

func historyCommands() []command {
	return []command{{
		name: "log", operands: "PATH", min: 1, max: 1,
		summary: "Show the attested history of a name, or of a directory",
		details: "The name need not exist any more. The version numbers are those that restore takes.",
		example: "mopsfs log ~/Archive/contract.pdf",
		setup:   setupLog,
	}, {
		name: "restore", operands: "PATH", min: 1, max: 1,
		summary: "Bring back an old version, something deleted, or a whole tree as it was, with the original proofs",
		details: "What has the name now stays in its history. A directory comes back with what was removed\n" +
			"together with it. With --at, all of PATH becomes as it was attested by then: it lists the changes,\n" +
			"asks if there is a terminal, and restores all that it can.",
		example: "mopsfs restore ~/Archive/deleted.pdf\nmopsfs restore ~/Archive/contract.pdf --version 1\n" +
			"mopsfs restore ~/Archive --at '2 hours ago'",
		setup: setupRestore,
	}, {
		name: "accept", operands: "PATH", min: 1, max: 1,
		summary: "Take a change that was made behind the mount for intended",
		details: "A tampered file becomes a new version with today's date, and a missing one a removal. Given the\n" +
			"store itself, it accepts a rollback or damage to the journal. The history keeps each finding.",
		example: "mopsfs accept ~/Archive/contract.pdf\nmopsfs accept ~/Archive.store",
		setup:   setupAccept,
	}}
}

func setupLog(s *session, f *pflag.FlagSet) func([]string) error {
	asJSON := f.Bool("json", false, "print one JSON object a line")
	return func(operands []string) (err error) {
		stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
		defer stores.close(&err)
		out := bufio.NewWriter(s.stdout)
		_, err = stores.call(api.Log, operands[0], api.Request{}, func(m api.Message) (err error) {
			if *asJSON {
				return json.NewEncoder(out).Encode(m.Event)
			}
			_, err = fmt.Fprintln(out, m.Event.Line())
			return err
		})
		return errors.Join(err, out.Flush())
	}
}

func setupRestore(s *session, f *pflag.FlagSet) func([]string) error {
	r := api.Request{Patience: patience}
	f.IntVar(&r.Version, "version", 0, "the version's number `N`, as log shows it (default: the last)")
	to := f.String("to", "", "restore it under this other `PATH` in the same store, or with --at outside any")
	tree := &treeRestore{session: s}
	tree.declare(f)
	return func(operands []string) error {
		path := operands[0]
		switch {
		case f.Changed("version") && f.Changed("at"):
			return errors.New("give --version or --at, not both")
		case f.Changed("version") && r.Version < 1:
			return errors.New("versions are numbered from 1")
		case !f.Changed("at") && (tree.dryRun || tree.asJSON):
			return errors.New("--dry-run and --json go with --at")
		case f.Changed("at"):
			return tree.run(path, *to)
		}
		if *to != "" {
			source, err := locate(path)
			if err != nil {
				return about(path, err)
			}
			dest, err := locate(*to)
			if err != nil || dest.Store != source.Store {
				return errors.New("--to must lie in the same store; to copy a version out, see .mops/files/NAME/versions in the mount")
			}
			r.To = []byte(dest.Path)
		}
		done, err := s.callOne(api.Restore, path, r, nil)
		for _, note := range done.Notes {
			s.printWarning(errors.New(note))
		}
		switch {
		case err != nil:
		case done.Names == 1:
			fmt.Fprintf(s.stdout, "restored version %d of %s\n", done.Version, text.Line(path))
		default:
			fmt.Fprintf(s.stdout, "restored %s in %s\n", count(done.Names, "name"), text.Line(path))
		}
		return err
	}
}

func setupAccept(s *session, f *pflag.FlagSet) func([]string) error {
	r := api.Request{Patience: patience}
	f.BoolVarP(&r.Recursive, "recursive", "r", false, "also accept all that is tampered or missing below a directory")
	return func(operands []string) error {
		done, err := s.callOne(api.Accept, operands[0], r, func(m api.Message) error {
			_, err := fmt.Fprintln(s.stdout, "accepted", m.Status.Line())
			return err
		})
		for _, path := range done.Returned {
			s.printWarning(fmt.Errorf("%s in the store has a version that was purged, and is back: purge it again", path))
		}
		if err == nil && done.Names == 0 {
			fmt.Fprintf(s.stdout, "%s itself has nothing to accept; for what is in a directory, name that or add --recursive\n", text.Line(operands[0]))
		}
		return err
	}
}
