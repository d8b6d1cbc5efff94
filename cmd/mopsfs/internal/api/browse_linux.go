package api

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

const (
	defaultPage, maxPage = 100, 1000
	// maxFindings is how many statuses of each state an overview sends.
	maxFindings = 50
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
	if err == nil {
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
		page.Entries = append(page.Entries, entryOf(name))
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
	if !ok {
		return nil, fs.ErrNotExist
	}
	limit := cmp.Or(c.Limit, defaultPage)
	if c.Offset < 0 || limit < 0 || limit > maxPage {
		return nil, fmt.Errorf("the offset cannot be negative, and the limit is 1 to %d", maxPage)
	}
	skip := c.Offset
	take := func(name protect.Name) bool {
		if page.More = len(names) == limit; skip > 0 {
			skip--
		} else if !page.More {
			names = append(names, name)
		}
		return !page.More
	}
	var all []string
	switch {
	case c.Search != "":
		err = folder.Search(c.ctx, c.Search, take)
	case c.Deleted || folder.Removed():
		all = folder.Deleted()
	default:
		all, err = folder.Names()
	}
	page.Total = len(all)
	for _, base := range all {
		if !take(folder.Child(base)) {
			break
		}
	}
	return names, err
}

func entryOf(name protect.Name) Entry {
	access, present := name.Access()
	if !present {
		if versions := name.Versions(); len(versions) > 0 {
			last := versions[len(versions)-1]
			access, _ = last.Access()
			access.Kind = last.Kind
		}
	}
	e := Entry{Path: []byte(name.Path()), Kind: access.Kind, Size: access.Size, Deleted: !present}
	if t := time.Unix(access.Modified.Unix()).UTC(); t.Unix() != 0 && t.Year() > 0 && t.Year() < 10000 { // JSON has no other years
		e.Modified = t
	}
	return e
}

// details sends a name's versions, and then the status and proof of what it
// holds or of one version. A directory's status is of its own history alone.
func (c *call) details() (Outcome, error) {
	out, subject := Outcome{Checked: c.Home.Now()}, Subject{Entry: entryOf(c.name), Versions: []Version{}}
	for _, v := range c.name.Versions() {
		access, kept := v.Access()
		subject.Versions = append(subject.Versions, Version{v.Number, v.Kind, v.Time, access.Size, kept, v.User})
	}
	if subject.Deleted && len(subject.Versions) == 0 {
		return out, fs.ErrNotExist
	}
	if err := c.Send(Message{Subject: &subject}); err != nil || subject.Deleted && c.Version == 0 {
		return out, err
	}
	held, err := holding(c.name, c.Version)
	if err != nil {
		return out, err
	}
	st, err := held.Status(c.ctx, protect.Check{Depth: protect.Read})
	if err != nil {
		return out, err
	}
	return out, c.Send(Message{Status: &st, Proof: c.Store.Describe(st, protect.Check{}, held.Record)})
}
