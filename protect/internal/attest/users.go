package attest

import (
	"os/user"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
)

// credit notes who has made the change that a pick stands for. What was done behind
// the mount is nobody's.
func (b *batch) credit(p queue.Pick) {
	vanished := p.Next != nil && p.Draft.Kind == ""
	if p.Draft.User != "" && p.Draft.Cause != evidence.Found && !vanished {
		b.drafts[p.Slot] = p.Draft
	}
}

// credits say who has made the changes of a request.
type credits struct {
	drafts map[ledger.Slot]*drafts.Draft // of the names that a batch changes
	noter  ledger.Users                  // of its notes, other than findings
	names  map[ledger.Users]string       // looked up so far
}

// usersOf returns who has made the changes to a directory, or nil if nobody is known.
func (c *credits) usersOf(dir ledger.DirID, changes []evidence.Change) *evidence.Users {
	names, known := make([]string, len(changes)), false
	named := map[string]bool{}
	for i, change := range slices.Backward(changes) { // a history that starts anew first repeats the old names
		var by ledger.Users
		d := c.drafts[ledger.Slot{Dir: dir, Name: change.Name}]
		switch {
		case change.Op == evidence.Noted && change.Cause != evidence.Finding && change.Cause != evidence.Rehashed:
			by = c.noter
		case change.Op != evidence.Noted && d != nil && !named[change.Name]:
			by, named[change.Name] = d.User, true
		}
		if by != "" {
			names[i], known = c.nameOf(by), true
		}
	}
	if !known {
		return nil
	}
	return evidence.NewUsers(names)
}

// nameOf returns the users' names on this machine, or the IDs of those without one.
func (c *credits) nameOf(users ledger.Users) string {
	if name, ok := c.names[users]; ok {
		return name
	}
	names := users.IDs()
	for i, id := range names {
		if account, err := user.LookupId(id); err == nil {
			names[i] = account.Username
		}
	}
	c.names[users] = strings.Join(names, ", ")
	return c.names[users]
}
