package evidence

import (
	"fmt"

	"mopsfs/evidence/internal/foreign"
)

// records returns the timestamps and records of f, which has one unless it is a route.
func (f *Foreign) records() (all []*foreign.Record) {
	if f.route == nil {
		return []*foreign.Record{f.record}
	}
	for _, m := range f.route.Members {
		if m.Record != nil {
			all = append(all, m.Record)
		}
	}
	return all
}

// routeProof joins the proofs of a route's records, each of which renews those before it.
func (v *Verifier) routeProof(route *foreign.Route) (whole proof, err error) {
	for i, m := range route.Members {
		if m.Record == nil {
			continue
		}
		p, err := (&Foreign{record: m.Record}).proof(v)
		if err != nil {
			return whole, err
		}
		below, err := route.HashesBelow(i)
		if err != nil {
			return whole, err
		}
		for _, l := range p.links {
			l.hashesBelow = below
			if len(route.Members) > 1 {
				l.label = fmt.Sprintf("timestamp %d", len(whole.links)+1)
			}
			whole.links = append(whole.links, l)
		}
		whole.loose = append(whole.loose, p.loose...)
	}
	return whole, route.Check()
}
