package ca

import (
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"mopsfs/ca/internal/disk"
	"mopsfs/evidence"
	"mopsfs/info/filelock"
)

// loansFile lies with the sockets and logs, which no backup takes.
const loansFile = "run/loans.json"

// A loan is trust that lasts while a process holds its lock.
type loan struct {
	ID        string   `json:"id"`
	Files     [][]byte `json:"files"`
	Attesters []string `json:"attesters,omitempty"`
}

// LendTrust has the home, in every process, trust the files as [Home.AddTrust] and
// [Home.OfferForTime] would, until end is called or this process ends. It is for a
// task that may yet fail, and is to leave no trust behind if it does. Once one of
// the attesters answers under one of these roots, evidence may rest on it, and so
// the files are trusted for good.
func (h *Home) LendTrust(files [][]byte, attesters ...string) (end func(), err error) {
	l := loan{ID: rand.Text(), Files: files}
	for _, address := range attesters {
		plain, err := plainAddress(address)
		if err != nil {
			return nil, err
		}
		l.Attesters = append(l.Attesters, plain)
	}
	if err := l.addTo(&added{ByAttester: map[string][]string{}}, new(ledger)); err != nil {
		return nil, err
	}
	if err := disk.MakeDir(filepath.Dir(h.loans.Path)); err != nil {
		return nil, err
	}
	unlock, err := filelock.Lock(h.lockOf(l))
	if err != nil {
		return nil, err
	}
	end = func() {
		unlock()
		h.forget(l)
	}
	if err := h.loans.Change(func(all *[]loan) error { *all = append(*all, l); return nil }); err != nil {
		end()
		return nil, err
	}
	return end, nil
}

func (h *Home) lockOf(l loan) string {
	return filepath.Join(filepath.Dir(h.loans.Path), "loan-"+filepath.Base(l.ID)+".lock")
}

// forget tidies up after a loan that has ended. If it cannot, the next look does.
func (h *Home) forget(l loan) {
	_ = os.Remove(h.lockOf(l))
	_ = h.loans.Change(func(all *[]loan) error {
		*all = slices.DeleteFunc(*all, func(other loan) bool { return other.ID == l.ID })
		return nil
	})
}

// liveLoans returns the loans whose processes still hold them.
func (h *Home) liveLoans() (live []loan) {
	all, err := h.loans.Get()
	if err != nil {
		return nil // what cannot be read lends nothing
	}
	for _, l := range *all {
		unlock, err := filelock.TryLock(h.lockOf(l))
		if errors.Is(err, filelock.ErrHeld) {
			live = append(live, l)
		} else if err == nil {
			unlock()
			h.forget(l)
		}
	}
	return live
}

func (l loan) addTo(a *added, own *ledger) error {
	for _, file := range l.Files {
		var t evidence.Trust
		if err := ExtendTrust(&t, file); err != nil {
			return err
		}
		a.add(t, own)
		for _, address := range l.Attesters {
			a.offer(address, t)
		}
	}
	return nil
}

// A lent is what the home trusts with some loans.
type lent struct {
	without, with *added
	loans         []loan
}

// withLoans returns a with what is lent now. While nothing changes, it returns the
// same value, so that the verifier is kept.
func (h *Home) withLoans(a *added, own *ledger) (*added, error) {
	live := h.liveLoans()
	if len(live) == 0 {
		return a, nil
	}
	last := h.lent.Load()
	if last != nil && last.without == a && slices.EqualFunc(last.loans, live, func(x, y loan) bool { return x.ID == y.ID }) {
		return last.with, nil
	}
	with, err := a.reread()
	for i := 0; err == nil && i < len(live); i++ {
		err = live[i].addTo(with, own)
	}
	if err == nil {
		with, err = with.reread()
	}
	if err != nil {
		return nil, err
	}
	h.lent.Store(&lent{a, with, live})
	return with, nil
}

// keepLoans adds to a the loans that name an attester.
func (h *Home) keepLoans(a *added, own *ledger, attester string) error {
	for _, l := range h.liveLoans() {
		if !slices.Contains(l.Attesters, attester) {
			continue
		}
		if err := l.addTo(a, own); err != nil {
			return err
		}
	}
	return nil
}
