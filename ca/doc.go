// Package ca keeps an owner's keys and decides whom the owner trusts.
//
// Both live in a [Home], a private directory outside every store, so that
// whoever can write a store can neither sign in the owner's name nor choose the
// roots by which it is judged. A home needs no setting up:
//
//	home, err := ca.OpenHome(dir, ca.Options{Now: time.Now})
//	signer, err := home.Signer(home.Hash())
//	verifier, err := home.Verifier()
//
// # Keys
//
// The first request for a key makes a root, an intermediate and a leaf. Every
// later request checks that these are still the right ones, and replaces any
// that is not: a leaf that is a year old, an issuer that would not outlive a
// new leaf, one that was revoked, or one whose algorithm the policy ends within
// [Margin]. That is how a home moves from ECDSA to ML-DSA with nobody watching.
// Old certificates stay, since old evidence needs them.
//
// # Trust
//
// A home trusts its own roots and those given to [Home.AddTrustFor], each for a
// [Use]: to vouch for signers, or to give independent dates. The EU's
// trusted lists add the qualified timestamping services ([Home.UpdateLists]). Verifying
// never uses the network. [Home.Gather] does, at renewal, to collect what will
// show later that a certificate had not been revoked by then; what it learns of
// revocations also counts in every later verification.
//
// # Backups
//
// A restored home trusts only the roots that it had when it was copied.
// [Home.Backup] says when it has gained something that its last backup lacks.
//
// Any number of goroutines and processes may share a home.
package ca
