package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/text"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// previewLines is how many changes are listed, unless all are asked for.
const previewLines = 40

// A treeRestore is one run of restore --at.
type treeRestore struct {
	*session
	when                string
	yes, dryRun, asJSON bool

	stores *stores
	place  mounts.Place
	path   string // as the user gave it
	// Where it is restored to: as the user gave it, and in the store.
	dest, destInStore string
	request           api.Request
	headed            bool
}

func (t *treeRestore) declare(f *pflag.FlagSet) {
	f.StringVar(&t.when, "at", "", "bring back all of PATH as it was at `TIME`: RFC 3339, a date, \"yesterday 14:30\", \"2 hours ago\"")
	f.BoolVarP(&t.dryRun, "dry-run", "n", false, "with --at: list all that would change, and change nothing")
	f.BoolVarP(&t.yes, "yes", "y", false, "with --at: do not ask")
	f.BoolVar(&t.asJSON, "json", false, "with --at: print one JSON object a line")
}

// run restores a path, to another unless that is empty.
func (t *treeRestore) run(path, to string) (err error) {
	t.place, err = locate(path)
	if err != nil {
		return about(path, err)
	}
	t.path, t.dest, t.destInStore, t.request.Patience = path, path, t.place.Path, patience
	if to != "" {
		if err := t.aim(to); err != nil {
			return about(to, err)
		}
	}
	readOnly := t.dryRun || t.request.Outside != nil
	t.stores = t.newStores(protect.Options{ReadOnly: readOnly, Shared: readOnly})
	defer t.stores.close(&err)
	t.request.At, err = t.instant()
	if err != nil {
		return err
	}
	if t.dryRun || t.yes || !t.atTerminal() {
		_, err = t.call(t.dryRun, true)
		return err
	}
	plan, err := t.call(true, true)
	if plan == nil || describeChanges(plan.Changes) == "" {
		return err
	}
	if !t.confirm("Restore it? What is replaced or removed stays in the history.") {
		return errDeclined
	}
	_, err = t.call(false, false)
	return err
}

// aim sets the destination.
func (t *treeRestore) aim(to string) error {
	place, err := mounts.Locate(to)
	switch {
	case errors.Is(err, mounts.ErrNoStore):
		outside, err := mounts.Resolve(to)
		t.dest, t.destInStore, t.request.Outside = to, ".", []byte(outside)
		return err
	case err == nil && place.Store != t.place.Store:
		return errors.New("it lies in another store: restore into this one, and export from there")
	}
	t.dest, t.destInStore, t.request.To = to, place.Path, []byte(place.Path)
	return err
}

// instant reads the time by the store's clock, and in this user's zone.
func (t *treeRestore) instant() (time.Time, error) {
	top := t.place
	top.Path = "."
	clock, err := t.stores.callAt(api.Clock, top, t.path, api.Request{}, nil)
	if err != nil {
		return time.Time{}, err
	}
	return protect.ParseTime(t.when, clock.Checked.Local())
}

// call restores or plans, and prints what fails and the sum. With list, it prints
// the other changes too.
func (t *treeRestore) call(dryRun, list bool) (sum *api.Restored, err error) {
	out, listed := bufio.NewWriter(t.stdout), 0
	t.request.DryRun = dryRun
	_, err = t.stores.callAt(api.RestoreAt, t.place, t.path, t.request, func(m api.Message) error {
		t.printHeading(out)
		if m.Restored != nil {
			sum = m.Restored
			return t.printSum(out, sum, listed)
		}
		c := m.Change
		c.Path = asGiven(c.Path, t.destInStore, t.dest)
		if c.From != "" {
			c.From = asGiven(c.From, t.destInStore, t.dest)
		}
		if c.Action != status.Fail {
			if !list {
				return nil
			}
			listed++
		}
		if t.asJSON {
			return json.NewEncoder(out).Encode(c)
		}
		if c.Action == status.Fail || t.dryRun || listed <= previewLines {
			fmt.Fprintln(out, c.Line())
			return out.Flush()
		}
		return nil
	})
	if flushErr := out.Flush(); err == nil {
		err = flushErr
	}
	return sum, err
}

// printHeading says, once, which instant was meant.
func (t *treeRestore) printHeading(out *bufio.Writer) {
	if at := t.request.At; !t.headed && !t.asJSON {
		fmt.Fprintf(out, "%s as it was at %s (%s)\n", text.Line(t.path), at.Local().Format("Mon 2006-01-02 15:04:05 MST"), at.UTC().Format(time.RFC3339))
	}
	t.headed = true
}

func (t *treeRestore) printSum(out *bufio.Writer, sum *api.Restored, listed int) error {
	if t.asJSON {
		return json.NewEncoder(out).Encode(sum)
	}
	if listed > previewLines && !t.dryRun {
		fmt.Fprintf(out, "and %d more, which --dry-run or --json lists\n", listed-previewLines)
	}
	switch changes := describeChanges(sum.Changes); {
	case changes == "" && sum.Changes[status.Fail] == 0:
		fmt.Fprintln(out, "nothing to change: it is as it was then")
	case changes == "":
	case sum.DryRun:
		fmt.Fprintln(out, "would", changes)
	default:
		fmt.Fprintln(out, "restored:", changes)
	}
	if !sum.Undo.IsZero() {
		fmt.Fprintf(out, "to undo this, restore %s --at %s\n", text.Line(t.dest), sum.Undo.Format(time.RFC3339))
	}
	return nil
}

// describeChanges counts the changes that are to be made, or have been.
func describeChanges(changes map[status.Action]int) string {
	var parts []string
	for _, action := range []status.Action{status.Add, status.Replace, status.Move, status.Remove, status.Reset} {
		if n := changes[action]; n > 0 {
			parts = append(parts, fmt.Sprintf("%s %d", action, n))
		}
	}
	return strings.Join(parts, ", ")
}
