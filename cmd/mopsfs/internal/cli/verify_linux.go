package cli

import (
	"errors"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// paths reports on paths in mounts and stores, by this user's trust.
func (v *verdicts) paths(t evidence.Trust, paths []string, reread bool) (err error) {
	stores := v.newStores(protect.Options{ReadOnly: true, Shared: true})
	defer stores.close(&err)
	brief := v.page == nil && !v.json && len(v.required) == 0
	request := api.Request{Reread: reread, Proofs: v.page != nil, Brief: brief, Trust: api.NewTrust(t, v.portablePolicy())}
	for _, path := range paths {
		named := true
		done, err := stores.call(api.Status, path, v.forGuest(request, t, path), func(m api.Message) error {
			if m.Status == nil {
				v.count(evidence.Protected, m.Passed)
				v.checked(m.Passed)
				return nil
			}
			defer func() { named = false }()
			return v.report(*m.Status, named, view{walked: true, proof: m.Proof})
		})
		switch {
		case v.ctx.Err() != nil:
			return err
		case err != nil:
			v.fail(err)
		default:
			v.endWithDates(path, done.Dates)
		}
	}
	return nil
}

// statusOfFile rereads one file of a mount or store.
func (s *session) statusOfFile(t evidence.Trust, path string) (st status.Status, err error) {
	stores := s.newStores(protect.Options{ReadOnly: true, Shared: true})
	defer stores.close(&err)
	_, err = stores.call(api.Status, path, api.Request{Reread: true, Trust: api.NewTrust(t, s.portablePolicy())}, func(m api.Message) error {
		if m.Status != nil {
			st = *m.Status
		}
		return nil
	})
	return st, err
}

// inStore reports whether path lies in a mount or a store, even one that cannot be used.
func inStore(path string) bool {
	_, err := mounts.Locate(path)
	return !errors.Is(err, mounts.ErrNoStore)
}
