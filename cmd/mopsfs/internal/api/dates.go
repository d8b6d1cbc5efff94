package api

import (
	"mopsfs/evidence"
	"mopsfs/protect/status"
)

// Dates counts protected files by whose word their dates rest on.
type Dates struct {
	Independent int `json:"independent"`
	Later       int `json:"later"`    // of those, the ones that were dated earlier by another
	Awaited     int `json:"awaited"`  // an authority is chosen, and has yet to date them
	Owner       int `json:"owner"`    // by the owner's own TSA alone
	Unchosen    int `json:"unchosen"` // by an attester that the verifier has not chosen for time
}

// Files returns how many were counted.
func (d *Dates) Files() int { return d.Independent + d.Awaited + d.Owner + d.Unchosen }

func (d *Dates) add(st status.Status) {
	switch {
	case st.State != evidence.Protected || st.Kind != evidence.KindFile:
	case !st.IndependentSince.IsZero():
		d.Independent++
		if st.IndependentSince.After(st.Since) {
			d.Later++
		}
	case st.IndependentPending != "":
		d.Awaited++
	case st.OwnerDated:
		d.Owner++
	default:
		d.Unchosen++
	}
}
