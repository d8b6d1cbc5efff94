package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"sync"

	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

func conflict(w http.ResponseWriter, err error) {
	e := errorOf(err)
	Refuse(w, http.StatusConflict, e.Kind, e.Message)
}

// A holder is a protect.Name or a protect.Version.
type holder interface {
	Status(context.Context, protect.Check) (status.Status, error)
	Record() (*evidence.Record, error)
}

// A visibleName is a name whose record is given only to those who may read it.
type visibleName struct {
	protect.Name
	guest *protect.Guest
}

func (n visibleName) Record() (*evidence.Record, error) { return n.guest.Record(n.Name) }

// holding returns a version of the name, or for zero the name itself.
func holding(guest *protect.Guest, name protect.Name, number int) (holder, error) {
	if number == 0 {
		return visibleName{name, guest}, nil
	}
	return versionOf(guest, name, number)
}

func versionOf(guest *protect.Guest, name protect.Name, number int) (protect.Version, error) {
	for _, v := range guest.Versions(name) {
		if v.Number == number {
			return v, nil
		}
	}
	if guest != nil {
		return protect.Version{}, ownerOnly(fmt.Sprintf("it has no version %d that you may read", number))
	}
	return protect.Version{}, fmt.Errorf("version %d: %w", number, fs.ErrNotExist)
}

// addressed returns the name and the version that a request's query gives.
func (s *Server) addressed(r *http.Request) (name protect.Name, version int, err error) {
	if version, err = strconv.Atoi(cmp.Or(r.URL.Query().Get("version"), "0")); err == nil {
		name, err = s.resolve(r.Context(), r.URL.Query().Get("path"))
	}
	return name, version, err
}

// download answers with the bytes of a version, if they are those attested.
func (s *Server) download(w http.ResponseWriter, r *http.Request) {
	if err := s.sendVersion(w, r); err != nil {
		conflict(w, err)
	}
}

func (s *Server) sendVersion(w http.ResponseWriter, r *http.Request) error {
	name, number, err := s.addressed(r)
	if err != nil {
		return err
	}
	v, err := versionOf(protect.GuestOf(r.Context()), name, number)
	if err != nil {
		return err
	}
	first, err := strconv.ParseUint(cmp.Or(r.URL.Query().Get("first"), "0"), 10, 63)
	if err != nil {
		return errors.New(`"first" must be a number of bytes`)
	}
	if err := checkIntact(r.Context(), v); err != nil {
		return err
	}
	access, kept := v.Access()
	if !kept {
		return fs.ErrNotExist
	}
	size := min(access.Size, cmp.Or(int64(first), access.Size))
	body := &withheld{w: w, left: size, begin: sync.OnceFunc(func() { Attach(w, name.Base(), size) })}
	if err := v.Copy(r.Context(), body); err == nil {
		body.release()
	} else if body.left == size {
		return err
	}
	return nil // a failure leaves it short of its length
}

// checkIntact returns why a version's bytes are not to be had, if they are not.
func checkIntact(ctx context.Context, v protect.Version) error {
	st, err := v.Status(ctx, protect.Check{})
	switch {
	case err != nil:
		return err
	case st.Kind != evidence.KindFile:
		return fmt.Errorf("version %d is not a file", v.Number)
	case st.Intact:
		return nil
	case st.Unreadable:
		return fmt.Errorf("version %d cannot be read: %s", v.Number, st.Reason)
	}
	if fate, _ := v.Fate(ctx); fate == protect.Thinned || fate == protect.Purged {
		return fmt.Errorf("version %d was %s: %w", v.Number, fate, fs.ErrNotExist)
	}
	return fmt.Errorf("%w: %s", protect.ErrTampered, st.Reason)
}

// withheld passes on the first so many bytes that it is given, but for the last of
// them. So an answer is not whole until all that was read has been verified.
type withheld struct {
	w     io.Writer
	begin func() // before the first byte
	left  int64
	last  []byte
}

func (h *withheld) Write(p []byte) (int, error) {
	part := p[:min(int64(len(p)), h.left)]
	if len(part) == 0 {
		return len(p), nil
	}
	if h.left -= int64(len(part)); h.left == 0 {
		part, h.last = part[:len(part)-1], []byte{part[len(part)-1]}
	}
	h.begin()
	_, err := h.w.Write(part)
	return len(p), err
}

func (h *withheld) release() {
	h.begin()
	_, _ = h.w.Write(h.last) // there is nobody else to tell
}

// report answers with the page for an auditor.
func (s *Server) report(w http.ResponseWriter, r *http.Request) {
	if err := s.sendReport(w, r); err != nil {
		conflict(w, err)
	}
}

func (s *Server) sendReport(w http.ResponseWriter, r *http.Request) error {
	name, number, err := s.addressed(r)
	if err != nil {
		return err
	}
	held, err := holding(protect.GuestOf(r.Context()), name, number)
	if err != nil {
		return err
	}
	st, err := held.Status(r.Context(), protect.Check{})
	if err != nil {
		return err
	} else if st.Kind == evidence.KindDirectory {
		return fmt.Errorf(`%s is a directory: "mopsfs verify --report" reports on those`, st.Path)
	}
	if number > 0 {
		st.Path += fmt.Sprintf(" (version %d)", number)
	}
	page, err := s.Store.Report(st, protect.Read, held.Record)
	if err == nil {
		Attach(w, name.Base()+".report.html", int64(len(page)))
		_, _ = w.Write(page)
	}
	return err
}
