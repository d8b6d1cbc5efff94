package cli

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/docreader"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/cmd/mopsfs/internal/web"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
)

// verify is the verify command for uploads.
func (a app) verify(w http.ResponseWriter, r *http.Request) {
	form, err := web.ReadForm(r)
	reply := api.NewReply(w)
	if err != nil {
		reply.End(api.Outcome{}, err)
		return
	}
	defer form.Close()
	answer, err := a.verifyForm(a.within(r.Context()), form, &progressLine{w: progressSender{reply}})
	for i := 0; err == nil && i < len(answer.Statuses); i++ {
		err = reply.Send(api.Message{Status: &answer.Statuses[i]})
	}
	reply.End(api.Outcome{Checked: answer.Checked, Notes: answer.Notes, Report: answer.Report, Findings: answer.Findings}, err)
}

func (a app) verifyForm(s *session, form *web.Form, progress *progressLine) (answer verify.Answer, err error) {
	request := verify.Request{
		Confirmed: verify.Confirmed{Signing: form.Values["confirmed"], Timestamps: form.Values["confirmed_tsa"]},
		Report:    form.Values.Get("report") == "true",
	}
	if form.Values.Get("signatures") == "true" {
		request.Signatures = s.readSignatures
	}
	if request.Trust, err = s.trustOf(form); err != nil {
		return answer, err
	}
	if request.Jobs, err = a.declaredJobs(form); err != nil {
		return answer, err
	}
	if request.Inputs, err = uploadedInputs(form.Files["file"]); err != nil {
		return answer, err
	}
	request.Inputs = append(request.Inputs, files(a.openedIn(form, "file"))...)
	return s.checker(progress).Check(request)
}

// readSignatures is a [verify.SignatureReader].
func (s *session) readSignatures(document verify.OpenFile, detached []verify.OpenFile, known [][]byte) (*evidence.SignedDocument, error) {
	var data []docreader.File
	for _, f := range detached {
		data = append(data, docreader.File(f))
	}
	return docreader.Read(s.ctx, docreader.File(document), data, known)
}

// declaredJobs returns the jobs of the fields that say what their files are.
func (a app) declaredJobs(form *web.Form) (jobs []verify.Job, err error) {
	for _, in := range files(a.inputs(form, "bundle")) {
		job := verify.Job{Input: in, Kind: verify.Bundle}
		if verify.KindOf(in) == verify.Container {
			job.Kind = verify.Container
		}
		jobs = append(jobs, job)
	}
	records, documents := files(a.inputs(form, "record")), files(a.inputs(form, "document"))
	switch {
	case len(records) > 1:
		return nil, errors.New("give one record at a time, with the documents that it proves")
	case len(records) == 0 && len(documents) > 0:
		return nil, fmt.Errorf("%w: add that too", verify.ErrNoRecord)
	case len(documents) == 0 && len(records) > 0:
		return nil, fmt.Errorf("%w: add that too", verify.ErrNoDocument)
	case len(records) == 1:
		jobs = append(jobs, verify.Job{Input: records[0], Kind: verify.Record, Documents: documents})
	}
	return jobs, nil
}

func uploadedInputs(uploads []web.Upload) ([]verify.Input, error) {
	var given []verify.File
	for _, upload := range uploads {
		stat, err := os.Stat(upload.Path)
		if err != nil {
			return nil, err
		}
		given = append(given, verify.File{Name: upload.Name, Size: stat.Size(), Open: func() (bundle.Source, error) { return os.Open(upload.Path) }})
	}
	return verify.InputsOf(given)
}

// openedIn returns the files from the command line whose names a field has as values.
func (a app) openedIn(form *web.Form, field string) []input {
	return slices.DeleteFunc(slices.Clone(a.opened), func(in input) bool {
		return !slices.Contains(form.Values[field], strings.ToValidUTF8(in.name, "\uFFFD"))
	})
}

// inputs returns those of openedIn, and the field's uploads.
func (a app) inputs(form *web.Form, field string) []input {
	inputs := a.openedIn(form, field)
	for _, upload := range form.Files[field] {
		inputs = append(inputs, input{upload.Name, upload.Path})
	}
	return inputs
}

func files(inputs []input) (files []verify.Input) {
	for _, in := range inputs {
		files = append(files, verify.Input{Name: in.name, FS: localFiles{}, Path: in.path})
	}
	return files
}

// trustOf is trustFlags for a form.
func (s *session) trustOf(form *web.Form) (t evidence.Trust, err error) {
	if t, err = s.theHome.Trust(); err != nil {
		return t, err
	}
	if form.Values.Get("only_roots") == "true" {
		t = evidence.Trust{Policy: t.Policy, Known: t.Known, Simulation: t.Simulation} // what is known to be revoked stays so
	}
	for field, use := range map[string]ca.Use{"roots": ca.ForSigning, "time_roots": ca.ForTime} {
		for _, upload := range form.Files[field] {
			if err := extendTrust(&t, use, input{upload.Name, upload.Path}); err != nil {
				return t, err
			}
		}
	}
	switch name, files := form.Values.Get("policy"), form.Files["policy"]; {
	case !api.BuiltInPolicy(name):
		err = errors.New("only a built-in policy can be named: upload any other")
	case len(files) > 0:
		if t.Policy, err = s.loadPolicy(files[0].Path); err != nil {
			err = errors.New(strings.ReplaceAll(err.Error(), files[0].Path, files[0].Name))
		}
	case name != "":
		t.Policy, err = s.loadPolicy(name)
	}
	return t, err
}

// A progressSender stands in for the terminal of a progressLine.
type progressSender struct{ reply *api.Reply }

func (p progressSender) Write(b []byte) (int, error) {
	if line := strings.TrimPrefix(string(b), "\r\x1b[K"); line != "" {
		return len(b), p.reply.Send(api.Message{Progress: line})
	}
	return len(b), nil
}
