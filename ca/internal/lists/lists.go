// Package lists keeps the newest edition of each EU trusted list, and decides who
// may sign the next.
package lists

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence/trustlist"
)

// Location is where the Commission publishes the list of lists.
const Location = "https://ec.europa.eu/tools/lotl/eu-lotl.xml"

// journalSigners may sign the list of lists by the Official Journal's notice
// C/2026/1944, of journalDate.
var journalSigners = []trustlist.Signer{
	"236103f03a8031ae8f47f9059bf8de38564cdbfebedde4a597d50f8980aa653b",
	"b63d416744e7098bf9ec2caa596a93bc2468e37f8284ba65ecc061711bcbaa18",
	"c0641c4f7d56c431b1c924742db7fce9c1eef7d7fd212113a2768486b3abcdc5",
	"d2064fdd70f6982dcc516b86d9d5c56aea939417c624b2e478c0b29de54f8474",
	"df7e29360c34b2b8d6d5f40325c1d4d12c9922cecd33b7407674a74b2b3ca1e5",
	"e0a620fbb6747362bb933ac44169d676a553444716cf5f31605f12a22b8396b1",
}

var journalDate = time.Date(2026, time.April, 15, 0, 0, 0, 0, time.UTC)

// Held are the lists of a home.
type Held struct {
	Lists map[string]Entry `json:"lists"` // by territory
	// Retired could once sign the list of lists, and an edition has dropped them since.
	Retired []trustlist.Signer `json:"retired,omitempty"`
}

// An Entry is a list that was taken.
type Entry struct {
	*trustlist.List
	// ByUser says that the user named its signer, and the list of lists did not.
	ByUser bool `json:"by_user,omitempty"`
}

// Check fails unless h, as read from a file, can be used.
func (h *Held) Check() error {
	for territory, e := range h.Lists {
		if e.List == nil || e.Territory != territory {
			return fmt.Errorf("the entry for %q is damaged", territory)
		}
	}
	return nil
}

// Clone returns a copy that can take lists without changing h.
func (h *Held) Clone() *Held { return &Held{maps.Clone(h.Lists), slices.Clone(h.Retired)} }

// Sorted returns the list of lists, then the others by territory.
func (h *Held) Sorted() (all []Entry) {
	for _, territory := range slices.Sorted(maps.Keys(h.Lists)) {
		if territory == trustlist.EU {
			all = slices.Insert(all, 0, h.Lists[territory])
		} else {
			all = append(all, h.Lists[territory])
		}
	}
	return all
}

// Counts reports whether e still has someone's word behind it. A list whose signer
// the list of lists has dropped is kept only so that no older one is taken.
func (h *Held) Counts(e Entry) bool {
	return e.ByUser || e.Territory == trustlist.EU || slices.Contains(h.signers(e.Territory), e.Signer)
}

// signers returns those whom the list of lists allows to sign for a territory.
func (h *Held) signers(territory string) (all []trustlist.Signer) {
	for _, p := range h.pointers() {
		if p.Territory == territory {
			all = append(all, p.Signers...)
		}
	}
	return all
}

func (h *Held) pointers() []trustlist.Pointer {
	if top, ok := h.Lists[trustlist.EU]; ok {
		return top.Pointers
	}
	return nil
}

// Why a list is not taken.
var (
	ErrOlder  = errors.New("an older list never replaces a newer one")
	ErrSigner = errors.New("its signer is not entitled to sign it")
)

// Take puts l in place of its territory's list, and reports whether it was new.
// Beside those whom the list of lists names, the given signers may have signed it.
// Without any, a list of lists may be from those of the Official Journal.
func (h *Held) Take(l *trustlist.List, given []trustlist.Signer) (isNew bool, err error) {
	old, held := h.Lists[l.Territory]
	same := held && l.Sequence == old.Sequence && l.Issued.Equal(old.Issued)
	switch {
	case same && l.Signer == old.Signer && h.Counts(old):
		return false, nil
	case held && (l.Sequence < old.Sequence || l.Sequence == old.Sequence && l.Issued.Before(old.Issued)):
		return false, fmt.Errorf("it is %v, and the home has %v: %w", l, old.List, ErrOlder)
	}
	named := slices.Contains(h.signers(l.Territory), l.Signer)
	if !named {
		if err := h.checkUnnamed(l, given); err != nil {
			return false, fmt.Errorf("%w: %q (SHA-256 %s) %w", ErrSigner, l.SignerName, l.Signer, err)
		}
	}
	if h.Lists == nil {
		h.Lists = map[string]Entry{}
	}
	before := h.signers(trustlist.EU)
	h.Lists[l.Territory] = Entry{l, !named && len(given) > 0}
	if l.Territory == trustlist.EU {
		h.retire(slices.Concat(before, given, []trustlist.Signer{l.Signer}))
	}
	return true, nil
}

// checkUnnamed judges a signer whom the list of lists does not name for l.
func (h *Held) checkUnnamed(l *trustlist.List, given []trustlist.Signer) error {
	top, hasTop := h.Lists[trustlist.EU]
	if l.Territory == trustlist.EU && len(given) == 0 && (!hasTop || top.Issued.Before(journalDate)) {
		given = journalSigners
	}
	switch {
	case l.Territory == trustlist.EU && slices.Contains(h.Retired, l.Signer):
		return errors.New("was dropped from the signers of the list of lists")
	case slices.Contains(given, l.Signer):
		return nil
	case hasTop:
		return fmt.Errorf("is not named for %s by %v", l.Territory, top.List)
	case l.Territory == trustlist.EU:
		return errors.New("is not among the first signers, and no pivot leads from those to it")
	}
	return errors.New("was not given as a signer, and the home has no list of lists that would name it")
}

// retire notes those of former whom the list of lists does not name for itself.
// One that names nobody leaves the choice to the user.
func (h *Held) retire(former []trustlist.Signer) {
	current := h.signers(trustlist.EU)
	if len(current) == 0 {
		return
	}
	all := slices.Concat(h.Retired, former)
	slices.Sort(all)
	h.Retired = slices.DeleteFunc(slices.Compact(all), func(s trustlist.Signer) bool { return slices.Contains(current, s) })
}
