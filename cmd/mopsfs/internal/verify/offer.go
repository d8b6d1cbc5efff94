package verify

import (
	"crypto/x509"
	"slices"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// An Offer is the roots that came with the evidence, in a bundle or as a file of
// their own, and that it needs. They count only once the user has confirmed them.
type Offer struct {
	From  string        `json:"from"` // the name of the input
	Roots []OfferedRoot `json:"roots"`
}

// An OfferedRoot is a root that its owner can confirm by the start of its ID.
type OfferedRoot struct {
	Name  string `json:"name"`  // which anyone can choose
	ID    string `json:"id"`    // the [evidence.RootID]
	Signs bool   `json:"signs"` // otherwise only timestamps are under it
}

// Confirmed are the IDs of the offered roots that the user has chosen to trust. None
// is ever trusted for time.
type Confirmed struct {
	Signing    []string `json:"signing"`
	Timestamps []string `json:"timestamps"` // these vouch for no signer
}

// A claim is a file of roots that came with the evidence.
type claim struct {
	from  string
	file  []byte
	roots []*x509.Certificate
}

type claims []claim

// claimsOf returns the roots that came with the jobs. A file of them that cannot be
// read claims nothing, and the verdict on its bundle says why.
func claimsOf(jobs []Job) (all claims) {
	for _, job := range jobs {
		var file []byte
		switch job.Kind {
		case Roots:
			file, _ = job.ReadRecord(largeFile)
		case Bundle, Unpacked:
			file, _ = SenderRoots(job.Input)
		}
		roots, _, err := ca.ReadTrust(file)
		if err == nil {
			all = append(all, claim{job.Name, file, roots})
		}
	}
	return all
}

func (c claim) has(id string) bool {
	return slices.ContainsFunc(c.roots, func(root *x509.Certificate) bool { return evidence.RootID(root) == id })
}

func (all claims) roots() (roots []*x509.Certificate) {
	for _, c := range all {
		// Bundles from one sender have the same, and only so many are considered.
		if len(c.roots) > 0 && !slices.EqualFunc(c.roots, roots[max(0, len(roots)-len(c.roots)):], (*x509.Certificate).Equal) {
			roots = append(roots, c.roots...)
		}
	}
	return roots
}

// accept returns t with the roots that are confirmed.
func (all claims) accept(t evidence.Trust, confirmed Confirmed) evidence.Trust {
	for _, c := range all {
		absent := func(id string) bool { return !c.has(id) }
		signing, timestamps := slices.DeleteFunc(slices.Clone(confirmed.Signing), absent), slices.DeleteFunc(slices.Clone(confirmed.Timestamps), absent)
		if len(signing)+len(timestamps) > 0 {
			// It refuses a forged copy of a root, and t is then as it was.
			_, _ = ca.ExtendTrustConfirmed(&t, c.file, signing, timestamps)
		}
	}
	return t
}

// offers puts each root that the verdicts lacked under the first input that has it.
func (all claims) offers(lacked []evidence.ClaimedRoot) (offers []Offer) {
	for _, c := range all {
		offer := Offer{From: c.from}
		lacked = slices.DeleteFunc(lacked, func(root evidence.ClaimedRoot) bool {
			if c.has(root.ID) {
				offer.Roots = append(offer.Roots, OfferedRoot{root.Name, root.ID, root.Signs})
			}
			return c.has(root.ID)
		})
		if len(offer.Roots) > 0 {
			offers = append(offers, offer)
		}
	}
	return offers
}
