package protect

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/status"
)

// ErrNotKept is wrapped by the error of a Remove that could not be undone.
var ErrNotKept = errors.New("it could not be restored afterwards")

// Rename gives what has the name another, as a rename through a mount would; Sync
// attests that. It replaces nothing: if to is taken, the error wraps fs.ErrExist.
// Nor does it give a protected file a name under which it would be ignored.
func (n Name) Rename(ctx context.Context, to Name) error {
	s, guest := n.store, GuestOf(ctx)
	if !guest.mayMove(n, to) {
		return ErrNotPermitted
	}
	access, err := n.editable()
	if err != nil {
		return err
	}
	_, taken := to.Access()
	switch {
	case taken:
		return fmt.Errorf("the name %q is taken: %w", to.Path(), fs.ErrExist)
	case s.tree.Removed(to.slot.Dir):
		return &fs.PathError{Op: "rename to", Path: to.Path(), Err: unix.ENOENT}
	case rules.Reserved(to.Base()):
		return fmt.Errorf("the name %q is reserved for evidence", to.Base())
	case access.Kind == evidence.KindFile && to.Ignored() && !n.Ignored():
		return fmt.Errorf("%q is a name for temporary files, which are not protected", to.Base())
	}
	source, err := s.tree.Parent(n.slot)
	if err != nil {
		return err
	}
	dest, err := s.tree.Parent(to.slot)
	if err != nil {
		return err
	}
	defer n.announce()
	defer to.announce()
	err = source.As(ledger.UserOf(ctx)).Rename(n.Base(), dest, to.Base(), unix.RENAME_NOREPLACE)
	if err != nil {
		return fmt.Errorf("%s cannot be renamed: %w", n.Path(), guest.concealBelow(n.slot, err))
	}
	return errors.Join(dest.SyncDir(), source.SyncDir())
}

// editable describes what has the name, if that is something to rename or remove.
func (n Name) editable() (Access, error) {
	access, present := n.Access()
	switch {
	case n.store.ReadOnly():
		return access, disk.ErrReadOnly
	case n.slot.Name == "":
		return access, errors.New("the top of the archive cannot be renamed or deleted")
	case !present:
		return access, fmt.Errorf("%s: %w", n.Path(), fs.ErrNotExist)
	}
	return access, nil
}

// A removal is a name that Remove has looked at, and what it held then.
type removal struct {
	Name
	kind   evidence.Kind
	target ledger.Target
}

// Remove deletes what has the name, and all below it, as deleting through a mount
// would; Sync attests that. It returns how many names it has removed. It removes none
// if the rules bind any. Nor does it, except with force, if the history would lack the
// present bytes of a file: the error then wraps ErrNotKept.
func (n Name) Remove(ctx context.Context, force bool) (removed int, err error) {
	s, guest := n.store, GuestOf(ctx)
	if !guest.MayChange(n) {
		return 0, ErrNotPermitted
	}
	if _, err := n.editable(); err != nil {
		return 0, err
	}
	n.Hurry(ctx)
	if err := s.tree.Permit(n.slot); err != nil {
		return 0, fmt.Errorf("%s cannot be deleted: %w", n.Path(), guest.concealBelow(n.slot, err))
	}
	list, err := n.removals(ctx, force)
	if err != nil {
		return 0, err
	}
	for _, r := range slices.Backward(list) { // a directory comes before what is in it
		if err := r.carryOut(ctx, force); err != nil {
			return removed, fmt.Errorf("%s cannot be deleted (%d of %d names were): %w", r.Path(), removed, len(list), err)
		}
		removed++
	}
	parent, err := s.tree.Parent(n.slot)
	if err != nil {
		return removed, err
	}
	return removed, parent.SyncDir()
}

// removals lists what is at and below the name.
func (n Name) removals(ctx context.Context, force bool) (list []removal, err error) {
	s := n.store
	var first status.Status
	var unkept int
	err = s.checker.Walk(ctx, n.slot, Check{}.options(), func(slot ledger.Slot, st status.Status) error {
		if !GuestOf(ctx).MayChange(Name{s, slot}) {
			return ErrNotPermitted
		}
		if st.State == evidence.Missing {
			return nil // the removal of its directory notes that
		}
		if st.Kind != evidence.KindDirectory && (!st.Intact && st.State != evidence.Protected || st.State == status.Open || st.State == evidence.Pending) {
			if unkept++; unkept == 1 {
				first = st
			}
		}
		list = append(list, removal{Name{s, slot}, st.Kind, s.tree.Attested(slot)})
		return nil
	})
	switch {
	case err != nil:
		return nil, err
	case len(list) == 0:
		return nil, fmt.Errorf("%s is missing already: restore it, or accept that", n.Path())
	case unkept == 0 || force:
		return list, nil
	}
	others := ""
	if unkept > 1 {
		others = fmt.Sprintf("; nor could %d more", unkept-1)
	}
	return nil, fmt.Errorf("%s is %s (%s), so %w%s", first.Path, first.State, first.Reason, ErrNotKept, others)
}

func (r removal) carryOut(ctx context.Context, force bool) error {
	t, flags := r.store.tree, 0
	if err := ctx.Err(); err != nil {
		return err
	} else if !GuestOf(ctx).MayChange(r.Name) {
		return ErrNotPermitted
	}
	if r.kind == evidence.KindDirectory {
		flags = unix.AT_REMOVEDIR
	} else if !force && (r.target.Kind == "" || t.Attested(r.slot) != r.target) {
		return errors.New("it has just been changed")
	}
	parent, err := t.Parent(r.slot)
	if err != nil {
		return err
	}
	defer r.announce()
	return parent.As(ledger.UserOf(ctx)).Remove(r.Base(), flags)
}
