// Package evidence builds and verifies proofs that documents existed, in the
// structures of the MoPS paper. It has no network, database or clock of its
// own: attesters, trusted roots and the time are passed in. The example
// takes them from packages ca and tsa.
//
// # Documents and attestations
//
// A document is some bytes and a detached CMS signature over them, made by a
// [Signer]. An [Attestation] is someone's word that a hash existed at a time.
// That word ages, as keys expire and hashes weaken, so it is renewed while it
// is still good: a later attestation covers it, together with the
// [VerificationData] that shows it to have been good. When the hash itself
// ages, a hash renewal covers the document again under a stronger one.
//
// # Structures
//
// A [Record] is the proof of one document, as an attestation sequence (AS) or
// a Merkle tree sequence (MTS). A [Sequence] is the proof of a folder to which
// things are added over time, as a multiple documents sequence (MDS) or a
// skip-list sequence (SLS). A [Batch] gathers first requests and renewals from
// any number of them into one [Tree] with one attestation. A [Set] is what an
// .er.xml file holds.
//
// The fifth structure does not grow. A [Notary] verifies a document's proof and
// replaces it with a [Wrapper], its own word for the date that it found (NAW).
// [Batch.Migrate] and [Batch.Carry] move a document between any two structures,
// with its signature and its date.
//
// # Verifying
//
// A [Verifier] checks every hash and signature, and that each attestation was
// still good when the next was made. Its [Result] tells whether the evidence
// is intact, and since when it proves anything. It judges the [Foreign] evidence
// of other tools by the same rules, and [Signer.SignImported] carries such a
// proof into a record of ours. [Verifier.Container] finds such proofs in an ASiC
// container. Evidence that fails gives a [State] in the
// result, not an error.
//
// The signatures that a PDF or another document carries itself are found by
// [ReadSignedDocument], and judged by [Verifier.Signatures].
//
// # For those who keep or attest proofs
//
// A [Batch] is all it takes to build proofs that fit in memory. An archive that
// stores them in pieces builds the same from [Record.Opening], [Sequence.Seal],
// [Attestation.RenewalLeaf] and [NewTree]. A notary answers a [Request] with
// the help of [Verifier.Examine]. docs/evidence-format.md says what is hashed.
package evidence
