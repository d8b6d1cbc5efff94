package protect

import (
	"context"
	"errors"
	"fmt"

	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

type warningsKey struct{}

// WithWarnings returns a context under which Version.Restore tells warn of each name
// whose attributes it could not all give back. Otherwise that goes to the log.
func WithWarnings(ctx context.Context, warn func(text string)) context.Context {
	return context.WithValue(ctx, warningsKey{}, warn)
}

func (n Name) warn(ctx context.Context, err error) {
	if err == nil {
		return
	}
	text := fmt.Sprintf("%s: %v", n.Path(), err)
	if warn, ok := ctx.Value(warningsKey{}).(func(string)); ok {
		warn(text)
	} else {
		n.store.options.Log.Warn(text)
	}
}

// giveAttributes gives a copy in staging the attributes that the version had last.
// Without a record, it keeps those of the file that it was copied from.
func (v Version) giveAttributes(staged string) error {
	s := v.name.store
	a, err := s.ledger.Attributes(ledger.SubjectOf(v.slot, v.target))
	if errors.Is(err, ledger.ErrNoAttributes) {
		return nil
	}
	return s.objects.InStaging(func(dir disk.File) error {
		f, openErr := disk.OpenHandle(dir, staged)
		if openErr != nil {
			return openErr
		}
		defer disk.Drop(f)
		if err != nil {
			return errors.Join(fmt.Errorf("it is closed to all but its owner: %w", err), attrs.Restrict(f))
		}
		return attrs.Apply(f, a)
	})
}

// lastAttributes returns a function that gives the folder, once it has been made
// again, the attributes that it had last, and more rights for its owner if asked.
// Without a record it stays private.
func (f Folder) lastAttributes() func(ownerRights uint32) error {
	slot := ledger.Slot{Dir: f.id}
	a, err := f.store.ledger.Attributes(ledger.SubjectOf(slot, ledger.Target{}))
	return func(ownerRights uint32) error {
		if errors.Is(err, ledger.ErrNoAttributes) {
			return nil
		} else if err != nil {
			return fmt.Errorf("it is closed to all but its owner: %w", err)
		}
		wanted := a
		wanted.Mode |= ownerRights
		defer f.Name().announce()
		return f.store.attrs.Restore(slot, wanted)
	}
}
