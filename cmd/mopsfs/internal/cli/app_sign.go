package cli

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/web"
	"mopsfs/evidence/bundle"
)

// sign is the sign command for uploads. It answers with one bundle or container of them all.
func (a app) sign(w http.ResponseWriter, r *http.Request) {
	form, err := web.ReadForm(r)
	var archive *bundle.Archive
	var format signFormat
	if err == nil {
		defer form.Close()
		format, err = parseSignFormat(form.Values.Get("format"))
	}
	if err == nil {
		archive, err = a.within(r.Context()).signForm(form, format)
	}
	if err != nil {
		api.Refuse(w, http.StatusConflict, api.Failed, err.Error())
		return
	}
	defer func() { _ = archive.Close() }()
	api.Attach(w, "signed"+format.suffix(), archive.Size())
	_, _ = archive.WriteTo(w) // a failure leaves it short of its length
}

func (s *session) signForm(form *web.Form, format signFormat) (*bundle.Archive, error) {
	// The key is a value and no file, so that it is never written to disk.
	key, err := base64.StdEncoding.DecodeString(form.Values.Get("key"))
	if err != nil || len(key) == 0 || len(form.Files["document"]) == 0 {
		return nil, errors.New("signing takes a PKCS #12 key in base64, and at least one document")
	}
	signer, err := ca.ReadPKCS12(key, form.Values.Get("password"))
	if err == nil {
		err = checkKeyDates(signer, s.theHome.Now())
	}
	if err != nil {
		return nil, fmt.Errorf("the key: %w", err)
	}
	archive, _, err := s.signFiles(s.theHome, &signer, format, app{}.inputs(form, "document"), s.newProgressLine())
	return archive, err
}
