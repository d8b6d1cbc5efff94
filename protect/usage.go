package protect

import (
	"context"
	"errors"

	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/usage"
	"mopsfs/protect/status"
)

// Usage says what takes the room at and below the name, and what thinning would
// free there now. With a proposed rule for the directory, it also says what that
// would free. It changes nothing.
func (n Name) Usage(ctx context.Context, proposed *Thinning) (status.Usage, error) {
	s := n.store
	dir, isDir := s.tree.Folder(n.slot)
	if proposed != nil && !isDir {
		return status.Usage{}, errors.New("a rule for old versions is set on a directory, and this is none")
	}
	survey, err := usage.Take(ctx, s.tree, n.slot)
	if err != nil {
		return status.Usage{}, err
	}
	spare, err := s.keeper.Spare(ctx)
	if err != nil {
		return status.Usage{}, err
	}
	u := survey.Usage
	u.Thinning = survey.Freed(spare)
	if proposed != nil {
		spare, err = s.keeper.SpareIf(ctx, dir, rules.Thinning{Keep: proposed.Keep, After: proposed.After.period})
		u.Proposed = new(survey.Freed(spare))
	}
	return u, err
}
