package cli

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/cmd/mopsfs/internal/web"
	"mopsfs/evidence"
	"mopsfs/protect/status"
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
	v := a.within(r.Context()).newVerdicts(false)
	v.divert = func(st status.Status) error { return reply.Send(api.Message{Status: &st}) }
	v.progress.w = progressSender{reply}
	reply.End(a.verifyForm(v, form))
}

func (a app) verifyForm(v *verdicts, form *web.Form) (out api.Outcome, err error) {
	t, err := v.trustOf(form)
	if err != nil {
		return out, err
	}
	bundles, records, documents := files(a.inputs(form, "bundle")), files(a.inputs(form, "record")), files(a.inputs(form, "document"))
	switch {
	case len(records) > 1:
		return out, errors.New("give one record at a time, with the documents that it proves")
	case len(records) == 0 && len(documents) > 0:
		return out, errors.New("a document cannot be checked without its record: add that too")
	case len(documents) == 0 && len(records) > 0:
		return out, errors.New("a record cannot be checked without its document: add that too")
	case len(bundles)+len(records) == 0:
		return out, errors.New("there is nothing to verify")
	}
	if out.Checked = v.theHome.Now(); form.Values.Get("report") == "true" {
		v.startPage(t)
	}
	var jobs []verify.Job
	for _, in := range bundles {
		job := verify.Job{Input: in, Kind: verify.Bundle}
		if verify.KindOf(in) == verify.Container {
			job.Kind = verify.Container
		}
		jobs = append(jobs, job)
	}
	for _, record := range records {
		jobs = append(jobs, verify.Job{Input: record, Kind: verify.Record, Documents: documents})
	}
	checker := v.checker(t)
	for _, job := range jobs {
		if err := v.run(checker, job); err != nil {
			out.Notes = append(out.Notes, err.Error())
		}
	}
	if v.page == nil {
		return out, nil
	}
	v.page.Failures = out.Notes
	page, err := v.page.HTML()
	out.Report = string(page)
	return out, err
}

// inputs returns a field's uploads, and those of the files from the command
// line whose names it has as values.
func (a app) inputs(form *web.Form, field string) (inputs []input) {
	for _, in := range a.opened {
		if slices.Contains(form.Values[field], strings.ToValidUTF8(in.name, "\uFFFD")) {
			inputs = append(inputs, in)
		}
	}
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
