package ca

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"net/http"
	"slices"

	"mopsfs/ca/internal/lists"
	"mopsfs/evidence/trustlist"
)

// A HeldList is the newest edition that the home has of an EU trusted list. It is
// shared, and must not be changed.
type HeldList struct {
	*trustlist.List
	// Dropped says that the list of lists no longer names its signer. It then counts for nothing.
	Dropped bool
}

// Lists returns the list of lists, if the home has it, and then the others.
func (h *Home) Lists() ([]HeldList, error) {
	held, err := h.lists.Get()
	if err != nil {
		return nil, err
	}
	var all []HeldList
	for _, e := range held.Sorted() {
		all = append(all, HeldList{e.List, !held.Counts(e)})
	}
	return all, nil
}

// listsInForce returns those that have services and count.
func listsInForce(held *lists.Held) (all []*trustlist.List) {
	for _, e := range held.Sorted() {
		if len(e.Services) > 0 && held.Counts(e) {
			all = append(all, e.List)
		}
	}
	return all
}

func parseLists(b []byte) (*lists.Held, error) {
	held, err := parseJSON[lists.Held](b)
	if err != nil {
		return nil, err
	}
	return held, held.Check()
}

// A ListFile is the XML of a trusted list, and what to call it.
type ListFile struct {
	Name string
	XML  []byte
}

// A ListOutcome says what became of one file or address.
type ListOutcome struct {
	Source string
	List   *trustlist.List // nil if it could not be read
	New    bool            // it was taken, and the home did not have it
	Err    error           // why it was refused
}

// AddLists takes the files, in any order: pivots, the list of lists and national
// lists. Each must be signed by one whom the home's list of lists names for it, or
// by one of signers. If there is a list of lists among the files, signers count for
// that alone; without any, those in the Official Journal do. An older list never
// replaces a newer one.
//
// A file that is refused does not stop the others. The error is one of the home's.
func (h *Home) AddLists(files []ListFile, signers []*x509.Certificate) ([]ListOutcome, error) {
	read := make([]lists.File, len(files))
	for i, file := range files {
		list, err := h.parseList(file.XML)
		read[i] = lists.File{Source: file.Name, List: list, Err: err}
	}
	return h.takeLists(read, listSigners(signers))
}

// ListSource says where [Home.UpdateLists] starts. Its zero value is the EU's.
type ListSource struct {
	URL     string              // of the list of lists
	Signers []*x509.Certificate // as for [Home.AddLists]
	Client  *http.Client        // nil means http.DefaultClient
}

// UpdateLists fetches the list of lists, its pivots and the national lists, and
// takes them as [Home.AddLists] does. If the list of lists is refused, that is the
// error, and nothing has changed.
func (h *Home) UpdateLists(ctx context.Context, from ListSource) ([]ListOutcome, error) {
	held, err := h.lists.Get()
	if err != nil {
		return nil, err
	}
	fetcher := lists.Fetcher{Client: cmp.Or(from.Client, http.DefaultClient), Parse: h.parseList, Given: listSigners(from.Signers)}
	files, err := fetcher.Fetch(ctx, held, cmp.Or(from.URL, lists.Location))
	if err != nil {
		return nil, err
	}
	return h.takeLists(files, fetcher.Given)
}

// RemoveLists makes the home forget all trusted lists, and which editions it has seen.
func (h *Home) RemoveLists() error {
	return h.UpdateFile(listsFile, func([]byte) ([]byte, error) { return printJSON(new(lists.Held)) }) // also if it cannot be read
}

const listsFile = "lists.json"

func (h *Home) parseList(b []byte) (*trustlist.List, error) {
	return trustlist.Parse(b, h.Policy(), h.Now())
}

func listSigners(certificates []*x509.Certificate) (signers []trustlist.Signer) {
	for _, c := range certificates {
		signers = append(signers, trustlist.SignerOf(c.Raw))
	}
	return signers
}

func (h *Home) takeLists(files []lists.File, given []trustlist.Signer) (outcomes []ListOutcome, err error) {
	// A home that has been told whom to trust is from now on either real or a simulation.
	if err := h.changeLedger(func(*ledger) error { return nil }); err != nil {
		return nil, err
	}
	slices.SortStableFunc(files, compareListFiles)
	isTop := func(f lists.File) bool { return f.List != nil && f.List.Territory == trustlist.EU }
	withTop := slices.ContainsFunc(files, isTop)
	err = h.lists.Change(func(held *lists.Held) error {
		for _, file := range files {
			if withTop && !isTop(file) { // those come first, and have named the others' signers
				given = nil
			}
			o := ListOutcome{Source: file.Source, List: file.List, Err: file.Err}
			if o.Err == nil {
				o.New, o.Err = held.Take(o.List, given)
			}
			outcomes = append(outcomes, o)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	// Pivots that come again with the list that they lead to are no attempt to go back.
	for i, o := range outcomes {
		supersedes := func(later ListOutcome) bool { return later.Err == nil && later.List.Territory == o.List.Territory }
		if errors.Is(o.Err, lists.ErrOlder) && slices.ContainsFunc(outcomes[i+1:], supersedes) {
			outcomes[i].Err = nil
		}
	}
	return outcomes, nil
}

// compareListFiles puts each list after those that may name its signer.
func compareListFiles(a, b lists.File) int {
	place := func(f lists.File) (territory string, sequence int64) {
		switch {
		case f.List == nil:
			return "~", 0 // after all country codes
		case f.List.Territory == trustlist.EU:
			return "", f.List.Sequence
		}
		return f.List.Territory, f.List.Sequence
	}
	territoryA, sequenceA := place(a)
	territoryB, sequenceB := place(b)
	return cmp.Or(cmp.Compare(territoryA, territoryB), cmp.Compare(sequenceA, sequenceB))
}
