package cli

import (
	"bytes"
	"slices"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/protect"
)

// upgradeStores opens each store whose attesters a home from an earlier release
// has yet to choose for time, so that records and bundles are judged rightly
// too. One that is away or busy has its turn later.
func upgradeStores(h *ca.Home) {
	for _, path := range h.StoresToUpgrade() {
		if store, err := protect.Open(path, protect.Options{Home: h, ReadOnly: true, Shared: true}); err == nil {
			_ = store.Close() // nothing was written to it
		}
	}
}

// withUpgrade adds to t what the home has chosen for time since t was taken from
// it. A store that has moved has its turn only when a command opens it.
func (s *session) withUpgrade(t api.Trust) (*api.Trust, error) {
	now, err := s.theHome.Trust()
	if err != nil {
		return nil, err
	}
	chosen := api.NewTrust(now, t.Policy)
	t.Time, t.TimeLogs = union(t.Time, chosen.Time), union(t.TimeLogs, chosen.TimeLogs)
	return &t, nil
}

func union(a, b [][]byte) [][]byte {
	all := slices.Concat(a, b)
	slices.SortFunc(all, bytes.Compare)
	return slices.CompactFunc(all, bytes.Equal)
}
