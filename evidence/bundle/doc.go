// Package bundle writes and reads .mops.zip files, which carry documents and
// their proofs to someone who has no access to the archive (section 6.2 of the
// MoPS paper). A bundle is a plain ZIP file:
//
//	lease.pdf                 a document, under its own path
//	folder.mops.er.xml        the evidence for the folder that it lies in
//	.mops/lease.pdf.p7s       the document's signature
//	.mops/README.txt          how to check all this; in the top folder only
//	.mops/lease.pdf.ers       its record, in the form of RFC 4998
//	.mops/roots.pem           the roots that the sender claims; in the top folder only
//	Open first.mops.html      what the sender claims, for people; likewise
//	scans/…                   a subfolder, laid out in the same way
//
// How much a folder proves depends on its evidence. With a sequence it is
// whole: the names are proved, and that nothing was left out up to the last
// signed element. The sequence names the sequences of the subfolders, so those
// are whole too, and signed pins hold each to the state that was exported. With
// records alone it is partial: each document is proved, and nothing is told of
// its neighbours. With no evidence its documents are only signed, and wait for
// someone to import them and have them attested.
//
// To write a bundle, describe it as a tree of [Folder] values and call [NewExplained],
// or for one without the last three files [New] or [NewPinned]. The [Archive] knows its size before it has read a document,
// and makes any range of its bytes on demand, so it can stand in for a file.
//
// To read one, call [Open] and [Reader.Verify]. The documents come out only
// together with their verdicts, as a list of [Item] values, so nothing can be
// imported that was not checked. [OpenFS] reads one that was unpacked, and
// [Detect] tells one by its content.
//
// [NewContainer] and [OpenContainer] do the same for ASiC containers, which other
// tools read and write. Those prove documents alone, and nothing of folders.
//
// None of them holds a document in memory. All hold all the evidence.
package bundle
