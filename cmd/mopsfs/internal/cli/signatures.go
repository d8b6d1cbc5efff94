package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/docreader"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/evidence"
	"mopsfs/protect/status"
)

const signaturesHelp = "--signatures checks the signatures that FILE carries itself: PAdES, CAdES or XAdES, also inside\n" +
	"an ASiC container. DATA is what a detached signature signs.\n\n"

// signaturesFlag declares --signatures.
func signaturesFlag(f *pflag.FlagSet) *bool {
	return f.Bool("signatures", false, "check the signatures inside a signed document")
}

// verifySignatures prints the verdict on the signatures of the first of paths. The
// others are detached data.
func (s *session) verifySignatures(f *pflag.FlagSet, t evidence.Trust, paths []string, required requirements, asJSON bool) error {
	if f.Changed("record") {
		return errors.New("--signatures and --record are separate checks; run one after the other")
	}
	if f.Changed("report") {
		return errors.New("--report describes archive evidence, and does not go with --signatures; keep the output of --json instead")
	}
	h, err := s.home()
	if err != nil {
		return err
	}
	found, err := s.readSignedDocument(paths, t.Known.Certificates)
	if err != nil {
		return err
	}
	verdict := status.Document{Path: paths[0]}
	verdict.SignaturesResult = evidence.NewVerifier(t).Signatures(found, evidence.VerificationData{}, time.Time{}, h.Now())
	if err := verify.CheckName(paths[0], verdict.SignaturesResult); err != nil {
		return fmt.Errorf("%s: %w", paths[0], err)
	}
	if len(verdict.Signatures) > 0 && len(paths) == 1 && inStore(paths[0]) {
		st, err := s.statusOfFile(t, paths[0])
		if err != nil {
			verdict.Note = "this goes by the file alone, since its archive cannot be asked: " + err.Error()
		} else {
			verify.AdoptArchived(&verdict, st)
		}
	}
	code := exitCodeOf(status.Status{Result: evidence.Result{State: verdict.State}}, true)
	if unmet := required.unmetBy(verdict.Signatures); unmet != "" {
		code, verdict.Reason = code.worst(exitUnsettled), strings.TrimPrefix(verdict.Reason+"; "+unmet, "; ")
	}
	if asJSON {
		err = json.NewEncoder(s.stdout).Encode(verdict)
	} else {
		_, err = s.stdout.Write(verdict.Text())
	}
	if err != nil || code == exitOK {
		return err
	}
	return code
}

func (s *session) readSignedDocument(paths []string, known [][]byte) (*evidence.SignedDocument, error) {
	var files []docreader.File
	for _, path := range paths {
		stat, err := os.Stat(path) // opening a pipe could wait for ever
		if err != nil {
			return nil, err
		}
		if !stat.Mode().IsRegular() {
			return nil, fmt.Errorf("%s is not a regular file", path)
		}
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer func() { _ = file.Close() }()
		files = append(files, docreader.File{Name: filepath.Base(path), Data: file, Size: stat.Size()})
	}
	found, err := docreader.Read(s.ctx, files[0], files[1:], known)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", paths[0], err)
	}
	return found, nil
}

// unmetBy is unmet for the first of a document's signatures that falls short. One
// that is protected covers all of the document, and so is complete.
func (required requirements) unmetBy(signatures []evidence.SignatureResult) string {
	for i, s := range signatures {
		result := evidence.Result{State: s.State, IndependentSince: s.IndependentSince, QualifiedBy: s.QualifiedBy, RevocationChecked: s.RevocationChecked}
		unmet := required.unmet(status.Status{Result: result}, false, view{})
		if unmet == "" {
			unmet = required.unmetBy(s.Countersignatures)
		}
		if unmet != "" {
			return fmt.Sprintf("signature %d: %s", i+1, unmet)
		}
	}
	return ""
}
