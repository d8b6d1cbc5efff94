package api

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

const (
	defaultPage, maxPage = 100, 1000
	// maxFindings is how many statuses of each state an overview sends.
	maxFindings = 50
	// maxSorted bounds the matches that a search holds in order to sort them.
	maxSorted = 20000
)

func (c *call) overview() (Outcome, error) {
	return c.tally(func(st status.Status, soFar int) error {
		if soFar > maxFindings {
			return nil
		}
		return c.sendStatus(st)
	})
}

// tally walks the name, and calls problem with each status that is one, and with how
// many there have been in its state.
func (c *call) tally(problem func(st status.Status, soFar int) error) (out Outcome, err error) {
	check, err := c.check()
	if err != nil {
		return out, err
	}
	t := &Tally{States: map[evidence.State]int{}}
	out.Tally, out.Checked = t, c.Home.Now()
	var told time.Time
	err = c.name.Walk(c.ctx, check, func(st status.Status) error {
		out.Names++
		t.add(st, out.Checked)
		if time.Since(told) > 200*time.Millisecond {
			told = time.Now()
			c.progress("%d checked")(out.Names)
		}
		if status.Severity(st.State) == 0 {
			return nil
		}
		return problem(st, t.States[st.State])
	})
	if err == nil && c.guest == nil {
		out.Next, err = c.Store.NextRenewal()
	}
	return out, err
}

func (t *Tally) add(st status.Status, began time.Time) {
	if t.States[st.State]++; st.State != evidence.Protected || st.Kind != evidence.KindFile {
		return
	}
	if t.Files++; !st.IndependentSince.IsZero() {
		t.Independent++
	}
	if !st.LastRead.IsZero() && st.LastRead.Before(cmp.Or(t.OldestRead, began.Truncate(time.Second))) {
		t.OldestRead = st.LastRead
	}
}

// list sends a page of names at once, and then reads each for its status.
func (c *call) list() (Outcome, error) {
	out, page := Outcome{Checked: c.Home.Now()}, Page{Entries: []Entry{}}
	names, err := c.pageOfNames(&page)
	if err != nil {
		return out, err
	}
	for _, name := range names {
		page.Entries = append(page.Entries, c.entryOf(name))
	}
	if err := c.Send(Message{Page: &page}); err != nil {
		return out, err
	}
	for i, name := range names {
		if page.Entries[i].Deleted {
			continue
		}
		// A directory's own status would be taken for that of all in it.
		if page.Entries[i].Kind == evidence.KindDirectory {
			continue
		}
		st, err := name.Status(c.ctx, protect.Check{})
		if err == nil {
			err = c.sendStatus(st)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return out, err
		}
	}
	return out, nil
}

func (c *call) pageOfNames(page *Page) (names []protect.Name, err error) {
	folder, ok := c.name.Folder()
	if !ok || c.guest != nil && folder.Removed() {
		return nil, fs.ErrNotExist
	}
	limit := cmp.Or(c.Limit, defaultPage)
	if c.Offset < 0 || limit < 0 || limit > maxPage {
		return nil, fmt.Errorf("the offset cannot be negative, and the limit is 1 to %d", maxPage)
	}
	var all []string
	switch {
	case c.Search != "":
		found, err := c.search(folder, limit)
		return pageOf(page, found, c.Offset, limit), err
	case c.Deleted || folder.Removed():
		all = folder.Deleted()
	default:
		all, err = folder.Names()
	}
	if c.guest != nil {
		all = slices.DeleteFunc(all, func(base string) bool { return !c.guest.Sees(folder.Child(base)) })
	}
	page.Total = len(all)
	sortForPeople(all, func(name string) string { return name })
	for _, base := range pageOf(page, all, c.Offset, limit) {
		names = append(names, folder.Child(base))
	}
	return names, err
}

// pageOf returns a stretch of all, and notes on the page whether more follow.
func pageOf[T any](page *Page, all []T, offset, limit int) []T {
	rest := all[min(offset, len(all)):]
	page.More = len(rest) > limit
	return rest[:min(limit, len(rest))]
}

// search returns the matches, at least as far as one past the page. The first
// maxSorted are sorted, and the others follow as they are found.
func (c *call) search(folder protect.Folder, limit int) (found []protect.Name, err error) {
	err = folder.Search(c.ctx, c.Search, func(name protect.Name) bool {
		found = append(found, name)
		return len(found) < maxSorted || len(found)-limit <= c.Offset
	})
	sortForPeople(found[:min(len(found), maxSorted)], protect.Name.Path)
	return found, err
}

func (c *call) entryOf(name protect.Name) Entry {
	access, present := name.Access()
	if !present {
		if versions := c.guest.Versions(name); len(versions) > 0 {
			last := versions[len(versions)-1]
			access, _ = last.Access()
			access.Kind = last.Kind
		}
	}
	e := Entry{Path: []byte(name.Path()), Kind: access.Kind, Size: access.Size, Deleted: !present}
	if t := time.Unix(access.Modified.Unix()).UTC(); t.Unix() != 0 && t.Year() > 0 && t.Year() < 10000 { // JSON has no other years
		e.Modified = t
	}
	if e.Deleted {
		e.Moved, e.Fate = wasMoved(name), Fate(c.remains(name, map[protect.Folder]bool{}))
	}
	return e
}

// wasMoved reports whether what last had a name left it for another.
func wasMoved(name protect.Name) bool {
	for _, e := range slices.Backward(name.History()) {
		if e.Op != evidence.Noted {
			return e.Op == evidence.Removed && e.Cause == evidence.Renamed
		}
	}
	return false
}

// remains returns Kept if a deleted name has anything to restore, and otherwise what
// became of the last thing that it held. A directory goes by the files that were in it.
func (c *call) remains(name protect.Name, entered map[protect.Folder]bool) (last protect.Fate) {
	for _, v := range slices.Backward(c.guest.Versions(name)) {
		fate, _ := v.Fate(c.ctx)                             // empty if it is not known
		if folder, ok := v.Folder(); ok && entered[folder] { // it was restored once, or the journal was made to loop
			continue
		} else if ok {
			fate, entered[folder] = "", true
			for _, base := range folder.Deleted() {
				if below := c.remains(folder.Child(base), entered); below == protect.Kept {
					return below
				} else if below != "" {
					fate = below
				}
			}
		}
		if fate == protect.Kept {
			return fate
		}
		last = cmp.Or(last, fate)
	}
	return last
}

// details sends a name's versions, and then the status and proof of what it
// holds or of one version. A directory's status is of its own history alone.
func (c *call) details() (Outcome, error) {
	out, subject := Outcome{Checked: c.Home.Now()}, Subject{Entry: c.entryOf(c.name), Versions: []Version{}}
	for _, v := range c.guest.Versions(c.name) {
		access, _ := v.Access()
		fate, _ := v.Fate(c.ctx) // empty if it is not known
		subject.Versions = append(subject.Versions, Version{v.Number, v.Kind, v.Time, access.Size, fate == protect.Kept, Fate(fate), v.User, !c.guest.MayRestore(v, c.name)})
	}
	folder, isFolder := c.name.Folder()
	subject.NoChange, subject.NoAdd = !c.guest.MayChange(c.name), isFolder && !c.guest.MayAdd(folder)
	if subject.Deleted && len(subject.Versions) == 0 {
		return out, fs.ErrNotExist
	}
	if err := c.Send(Message{Subject: &subject}); err != nil || subject.Deleted && c.Version == 0 {
		return out, err
	}
	held, err := holding(c.guest, c.name, c.Version)
	if err != nil {
		return out, err
	}
	st, err := held.Status(c.ctx, protect.Check{Depth: protect.Read})
	if err != nil {
		return out, err
	}
	return out, c.Send(Message{Status: &st, Proof: c.Store.Describe(st, protect.Check{}, held.Record)})
}
