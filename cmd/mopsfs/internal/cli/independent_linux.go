package cli

import (
	"errors"
	"fmt"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
)

// independentHint is for the first mount of a store.
const independentHint = `mopsfs: dates here are your own word; for an outside authority's, use --independent public (see "mopsfs trust authorities")`

// dateIndependently passes on --independent, and does for a store that is not
// mounted what a mount does in the background. It returns how many attestations
// the authority has covered.
func (s *stores) dateIndependently(place mounts.Place, path string) (int, error) {
	if place.Mount != nil && s.authority == "" {
		return 0, nil
	}
	done, err := s.callAt(api.Independent, place, path, api.Request{Authority: s.authority, Patience: unmountPatience}, nil)
	for _, note := range done.Notes {
		s.printWarning(errors.New(note))
	}
	if done.Renewed > 0 {
		fmt.Fprintf(s.stdout, "got an independent date for %s\n", count(done.Renewed, "attestation"))
	}
	return done.Renewed, err
}
