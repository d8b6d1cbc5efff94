package cli

import (
	"fmt"

	"github.com/spf13/pflag"
	"golang.org/x/sys/unix"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/text"
	"mopsfs/protect"
)

func fsckCommands() []command {
	return []command{{
		name: "fsck", operands: "STORE", min: 1, max: 1,
		summary: "Check a store's journal, index, files and old versions",
		details: "It lists all that is affected, and changes no file and no evidence. An index that is missing or\n" +
			"has been touched is rebuilt from the journal. With --repair it first mends what it can.\n\n" + exitCodesHelp,
		example: "mopsfs fsck ~/Archive.store",
		setup:   setupFsck,
	}}
}

func setupFsck(s *session, f *pflag.FlagSet) func([]string) error {
	rebuild := f.Bool("rebuild", false, "rebuild the index whatever its state")
	repair := f.Bool("repair", false, "first mend what is damaged from the replica, keeping the damaged bytes aside")
	asJSON := f.Bool("json", false, "print one JSON object for each thing that is affected")
	trust := trustFlags(s, f)
	return func(operands []string) (err error) {
		path := operands[0]
		t, err := trust()
		if err != nil {
			return err
		}
		place, err := locate(path + "/")
		if err != nil {
			return about(path, err)
		}
		if place.Path != "." {
			return fmt.Errorf("%s is inside a store: run \"mopsfs fsck %s\"", text.Line(path), place.Store)
		}
		stores := s.newStores(protect.Options{RebuildIndex: *rebuild, ReadOnly: unix.Access(place.Store+"/"+protect.ControlName, unix.W_OK) != nil})
		defer stores.close(&err)
		if *rebuild {
			stores.fixed = "rebuild"
		}
		if stores.checking = !*repair; *repair {
			if err := stores.repair(place, path, *asJSON); err != nil {
				return err
			}
		}
		v := s.newVerdicts(*asJSON)
		done, err := stores.callAt(api.Fsck, place, path, api.Request{Trust: api.NewTrust(t, s.portablePolicy())}, func(m api.Message) error {
			return v.add(*m.Status, false)
		})
		if v.counts = nil; err != nil {
			v.fail(err)
		} else if !*asJSON {
			for _, note := range done.Notes {
				fmt.Fprintln(v.out, "note:", text.Line(note))
			}
			fmt.Fprintf(v.out, "checked the journal, the index, %s and %s: %s\n",
				count(done.Names, "name"), count(done.Versions, "old version"), count(v.total, "problem"))
		}
		return v.finish()
	}
}

func (s *stores) repair(place mounts.Place, path string, asJSON bool) error {
	done, err := s.callAt(api.Repair, place, path, api.Request{}, nil)
	out := s.stdout
	if asJSON {
		out = s.stderr
	}
	for _, name := range done.Repaired {
		fmt.Fprintln(out, "repaired", text.Line(name))
	}
	for _, note := range done.Notes {
		fmt.Fprintln(out, "not repaired:", text.Line(note))
	}
	return err
}
