package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/info/text"
	"mopsfs/protect"
)

func transferCommands() []command {
	return []command{{
		name: "export", operands: "PATH... -o X.mops.zip|X.asice", min: 1, max: many,
		summary: "Write files and folders, with their proofs, to a bundle",
		details: "A directory goes in whole, with the proof that nothing was left out; its history, which that takes,\n" +
			"has the names of deleted files too. A file by itself tells nothing of any other.\n\n" +
			"X.asice is an ASiC-E container with RFC 4998 records, for other tools. It proves each file, but no\n" +
			"names, links or folders, and of a file that was once under a notary only the time since.",
		example: "mopsfs export ~/Archive/contracts -o contracts.mops.zip\nmopsfs export ~/Archive/deed.pdf -o deed.asice",
		setup:   setupExport,
	}, {
		name: "import", operands: "X.mops.zip|X.asice DIR | --record FILE DATA... DIR", min: 2, max: many,
		summary: "Take documents in with the proofs that they have, and renew those from now on",
		details: "DIR lies in a mount or a store. It is all or nothing, and keeps each signer and date. A bundle must\n" +
			"be intact and trusted. FILE is any record that verify takes; it must be intact, and its date counts\n" +
			"as far as it is trusted and still good today. So does the date in another tool's ASiC container.\n\n" +
			"A container with XAdES or CAdES signatures is kept too, beside its documents, since it alone proves\n" +
			"who signed them. If nothing in it dates them, a signature must be good and trusted.",
		example: "mopsfs import --trust their-roots.pem contracts.mops.zip ~/Archive\nmopsfs import --record deed.ers deed.pdf ~/Archive",
		setup:   setupImport,
	}}
}

func setupExport(s *session, f *pflag.FlagSet) func([]string) error {
	output := f.StringP("output", "o", "", "the bundle `X.mops.zip`, or the container X.asice, to write, which must not exist")
	users := f.Bool("users", false, "also show who made each change in the directories' histories")
	return func(operands []string) (err error) {
		format := api.AsBundle
		if strings.HasSuffix(strings.ToLower(*output), "."+string(api.AsContainer)) {
			format = api.AsContainer
		} else if !hasBundleSuffix(*output) {
			return errors.New("export takes -o with a name that ends in .mops.zip or .asice")
		}
		var place mounts.Place
		var paths []string
		for _, path := range operands {
			p, err := locate(path)
			if err != nil {
				return about(path, err)
			}
			if place.Store != "" && p.Store != place.Store {
				return errors.New("the paths lie in different stores: export those of each by themselves")
			}
			place, paths = p, append(paths, p.Path)
		}
		stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
		defer stores.close(&err)
		client, err := stores.client(place)
		if err != nil {
			return err
		}
		if h, err := s.home(); err == nil && place.Mount == nil {
			_ = h.RefreshCRLs() // as a mount does; without them the verdict says "unknown"
		}
		progress := s.newProgressLine()
		err = whole.Create(*output, 0o600, func(w io.Writer) error {
			return client.Export(s.ctx, paths, format, *users, func(size int64) io.Writer { return &meteredWriter{w, s.ctx, progress, size, 0} })
		})
		if progress.clear(); errors.Is(err, api.ErrCutShort) {
			return failure{fmt.Errorf(`nothing was written: %w; "mopsfs verify" tells which`, err), exitTampered}
		} else if err == nil {
			fmt.Fprintf(s.stdout, "wrote %s\n", text.Line(*output))
			s.explainGuestExport(place, operands)
		}
		return about(*output, err)
	}
}

type meteredWriter struct {
	io.Writer
	ctx        context.Context
	progress   *progressLine
	size, done int64
}

func (w *meteredWriter) Write(p []byte) (int, error) {
	if w.ctx.Err() != nil {
		return 0, errors.New("interrupted")
	}
	w.done += int64(len(p))
	w.progress.show(func() string { return fmt.Sprintf("writing, %d%%", 100*w.done/w.size) })
	return w.Writer.Write(p)
}

// maxImportedProof is the verifier's cap, applied before a proof is read and sent to a mount.
const maxImportedProof = 64 << 20

func isImportable(name string) bool {
	kind := verify.KindOf(localFile(name))
	return kind == verify.Bundle || kind == verify.Container
}

func setupImport(s *session, f *pflag.FlagSet) func([]string) error {
	record := f.String("record", "", "the `FILE` with the old proof of each DATA")
	asJSON := f.Bool("json", false, "print one JSON object a line")
	addTrust := addTrustFlag(s, f)
	return func(operands []string) (err error) {
		r, dir := api.Request{Patience: patience}, operands[len(operands)-1]
		if *record != "" {
			if r.Proof, err = readEvidenceFile(*record, maxImportedProof); err != nil {
				return err
			} else if len(r.Proof) == 0 {
				return fmt.Errorf("%s is empty", *record)
			}
		} else if len(operands) > 2 || !isImportable(operands[0]) {
			return errors.New("import takes one X.mops.zip or X.asice, or --record FILE; a file without a proof is simply copied into the mount")
		}
		for _, name := range operands[:len(operands)-1] {
			path, err := filepath.Abs(name)
			if _, statErr := os.Stat(name); err != nil || statErr != nil {
				return errors.Join(err, statErr)
			}
			r.Files = append(r.Files, []byte(path))
		}
		trust, err := addTrust()
		if err != nil {
			return err
		}
		v := s.newVerdicts(*asJSON)
		err = s.trusting(trust, func() (imported bool, err error) {
			_, err = s.callOne(api.Import, dir+"/", r, func(m api.Message) error {
				imported = true
				return v.add(*m.Status, *record != "")
			})
			return imported || err == nil, err
		})
		if err != nil {
			v.fail(err)
		}
		return v.finish()
	}
}
