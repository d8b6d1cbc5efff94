package cli

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/evidence"
	"mopsfs/protect/report"
)

const exitCodesHelp = "Exit code: 0 if all is protected; 1 if anything is tampered or missing; else 2 if a path cannot\n" +
	"be read; else 3 if anything is open, pending, untrusted or expired, or is named and ignored,\n" +
	"or does not meet --require."

func verifyCommands() []command {
	return []command{{
		name: "status", operands: "PATH...", min: 1, max: many,
		summary: "Say whether files are protected",
		details: "A PATH lies in a mount or in a store; directories are walked. The bytes are read, except that a\n" +
			"mount may rely on its last reading of an unchanged file above 64 MiB.\n\n" + exitCodesHelp,
		example: "mopsfs status ~/Archive/contract.pdf",
		setup:   func(s *session, f *pflag.FlagSet) func([]string) error { return setupVerify(s, f, false) },
	}, {
		name: "verify", operands: "PATH... | --record FILE DATA... | --signatures FILE [DATA...]", min: 1, max: many,
		summary: "Reread files and their evidence, and say whether they are protected",
		details: "Outside a store, a PATH is told by its content: a bundle or an ASiC container, also once it is\n" +
			"unzipped, or a document or its record, if the other is named too or lies beside it. In a store,\n" +
			"only a PATH that ends in .mops.zip is taken for a bundle. A record is our .er.xml, an RFC 4998 or\n" +
			"RFC 6283 evidence record, or an RFC 3161 timestamp.\n\n" + signaturesHelp + exitCodesHelp,
		example: "mopsfs verify ~/Archive\nmopsfs verify --trust roots.pem contracts.mops.zip\nmopsfs verify --trust roots.pem --record contract.pdf.mops.er.xml contract.pdf",
		setup:   func(s *session, f *pflag.FlagSet) func([]string) error { return setupVerify(s, f, true) },
	}}
}

func setupVerify(s *session, f *pflag.FlagSet, reread bool) func([]string) error {
	asJSON := f.Bool("json", false, "print one JSON object a line")
	record, page, signatures := new(string), new(string), new(bool)
	if reread {
		signatures = signaturesFlag(f)
		record = f.String("record", "", "verify DATA against the evidence in `FILE`")
		page = f.String("report", "", "also write a printable page for an auditor to this new `FILE.html`")
	}
	trust, required := trustFlags(s, f), requireFlag(f)
	return func(paths []string) error {
		t, err := trust()
		if err != nil {
			return err
		}
		if *signatures {
			return s.verifySignatures(f, t, paths, *required, *asJSON)
		}
		letHeapGrow(600) // it keeps next to nothing of a file
		v := s.newVerdicts(*asJSON)
		v.required = *required
		if f.Changed("report") {
			if _, err := os.Lstat(*page); err == nil || *page == "" {
				return fmt.Errorf("--report takes the name of a file that does not exist yet, not %q", *page)
			}
			v.startPage(t)
		}
		switch {
		case f.Changed("record"):
			err = v.record(t, *record, paths)
		case reread:
			v.anyPaths(t, paths)
		default:
			err = v.paths(t, paths, reread)
		}
		if err != nil {
			v.fail(err)
		}
		if v.page != nil {
			if err := v.writePage(*page); err != nil {
				v.fail(err)
			}
		}
		return v.finish()
	}
}

// portablePolicy returns --policy in a form that holds in any directory.
func (s *session) portablePolicy() string {
	file, _, _ := strings.Cut(s.policyRef, "#sha256:")
	if _, err := os.Stat(file); err == nil && s.policyRef != "default" && s.policyRef != "lenstra" {
		if path, err := filepath.Abs(s.policyRef); err == nil {
			return path
		}
	}
	return s.policyRef
}

// An input is a file to read, and what to call it.
type input struct{ name, path string }

func localInput(path string) input { return input{path, path} }

func localInputs(paths []string) (inputs []input) {
	for _, path := range paths {
		inputs = append(inputs, localInput(path))
	}
	return inputs
}

// startPage has the verdicts gathered for a report. The home is open.
func (v *verdicts) startPage(t evidence.Trust) {
	v.page = &report.Page{Checked: v.theHome.Now(), Policy: t.Policy.Name()}
}

func (v *verdicts) writePage(name string) error {
	page, err := v.page.HTML()
	if err != nil {
		return err
	}
	return whole.Create(name, 0o666, func(w io.Writer) error {
		_, err := w.Write(page)
		return err
	})
}
