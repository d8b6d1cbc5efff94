package protect

import (
	"context"

	"mopsfs/protect/internal/rules"
)

// A Thinning is a rule by which old versions are purged. The zero one keeps all.
type Thinning struct {
	Keep  int    // the newest versions of each name that always stay
	After Period // how long the others stay once they have been replaced
}

func (t Thinning) String() string {
	return rules.Thinning{Keep: t.Keep, After: t.After.period}.String()
}

// Thin gives a directory, and those below it that have none, a rule for old
// versions, and applies it. Renew applies it again. It returns how many versions
// it has purged.
func (n Name) Thin(ctx context.Context, t Thinning, o SyncOptions) (thinned int, err error) {
	s := n.store
	err = s.disk.WithReserve(func() error {
		if err := n.loosen(ctx, rules.Note(rules.CauseThin, t.String()), o); err != nil {
			return err
		}
		s.renewer.Lock()
		defer s.renewer.Unlock()
		thinned, err = s.keeper.Thin(ctx)
		return err
	})
	return thinned, err
}
