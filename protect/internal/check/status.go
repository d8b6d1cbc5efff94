package check

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/status"
)

// Name returns the status of what has a name; for a directory, that of its own
// history. The error wraps fs.ErrNotExist if nothing has it and nothing should.
func (in *Inspection) Name(slot ledger.Slot) (st status.Status, err error) {
	in.tree.Used()
	whole, byTSA := in.findings.Whole, false
	var v *tree.Snapshot
	for try := 0; ; try++ {
		v = in.tree.Look(slot, in.Depth != Predict)
		if in.Shows != nil && !in.Shows(slot, &v.Stat) {
			if disk.Drop(v.File); try < 100 && in.Shows(slot, nil) {
				continue
			}
			return status.Status{}, fs.ErrNotExist
		}
		st, err = in.judgeName(slot, v)
		disk.Drop(v.File)
		st.Path, byTSA = v.Path, cmp.Or(v.Rules.Scheme.Attester, rules.TSA) == rules.TSA
		if err != nil || st.State != evidence.Tampered || whole != "" || try >= 100 {
			break
		}
		if touched, kept := in.tree.Since(v); !touched && (!kept || try >= 2) {
			break
		}
	}
	if err := cmp.Or(in.ctx.Err(), in.ledger.Err(), err); err != nil {
		return st, err
	}
	if whole != "" && st.State != status.Ignored && (slot.Name == "" || !Violated(st.State) || in.findings.Unreadable) {
		verdict := in.damaged(st.Kind, whole)
		st.Result, st.Unreadable = unproved(st.Result, verdict.State, verdict.Reason), st.Unreadable || verdict.Unreadable
	}
	if st.State == evidence.Protected && st.IndependentSince.IsZero() && st.Structure != evidence.NAW && byTSA {
		st.IndependentPending = in.Awaited()
	}
	if st.State == evidence.Protected {
		st.Reason = withUnusedProof(st.Reason, slot.Name, in.Unused(slot))
	}
	in.AddSignatures(v.Expected().Doc, v.Gathers, &st)
	if in.Depth != Predict && (whole == "" || slot.Name == "") && !st.Unreadable {
		in.observe(slot, Violated(st.State), st.Reason)
	}
	return st, nil
}

// withUnusedProof adds to the reason of a file why the proof that came for it was not used.
func withUnusedProof(reason, name, why string) string {
	if why == "" {
		return reason
	} else if reason != "" {
		reason += "; "
	}
	return fmt.Sprintf("%sthe proof that was copied in with it is kept as %q, and not used: %s", reason, name+rules.UnusedSuffix, why)
}

// AddSignatures completes the status of a document. A summary shows none of it.
func (in *Inspection) AddSignatures(doc ledger.DocID, asks bool, st *status.Status) {
	mayHave := asks || in.gathered || st.Origin == evidence.Imported
	if mayHave && !in.summary && !doc.IsZero() && st.State == evidence.Protected {
		in.Signatures(in.ctx, in.Options, doc, asks, st)
	}
}

func (in *Inspection) pending(kind evidence.Kind, v *tree.Snapshot) status.Status {
	reason := "waiting for its batch"
	if v.Draft != nil && v.Draft.Problem != nil {
		reason = "it cannot be attested: " + v.Draft.Problem.Error()
	} else if err := in.Trouble(); err != nil {
		reason += ": " + err.Error()
	}
	return Verdict(kind, evidence.Pending, reason)
}

func (in *Inspection) judgeName(slot ledger.Slot, v *tree.Snapshot) (status.Status, error) {
	expected, kind := v.Expected(), drafts.KindOf(v.Stat.Mode)
	switch {
	case disk.Absent(v.Err) && expected.Kind == "":
		return status.Status{}, &fs.PathError{Op: "status", Path: v.Path, Err: unix.ENOENT}
	case disk.Absent(v.Err):
		st := Verdict(expected.Kind, evidence.Missing, "it was deleted or moved behind the mount")
		if doc, err := in.ledger.Document(expected.Doc); err == nil {
			r, _ := in.Verifier.Record(doc.Record, nil, in.home.Now())
			st.Result = unproved(r, st.State, st.Reason)
		}
		return st, nil
	case v.Err != nil:
		return unreadable(expected.Kind, v.Err), nil
	case expected.Kind == "" || rules.Reserved(slot.Name):
		return in.judgeUnknown(slot, v), nil
	case kind != expected.Kind:
		return Verdict(expected.Kind, evidence.Tampered, fmt.Sprintf("the %s was replaced by something else behind the mount", expected.Kind)), nil
	case v.Draft != nil && v.Draft.Open:
		return in.inUse(slot, v, Verdict(kind, status.Open, "it is being written, and will be attested once it is closed")), nil
	case v.Draft != nil && kind == evidence.KindFile && (expected.Doc.IsZero() || v.Draft.Signed != nil && !in.ledger.Has(expected.Doc)):
		st := in.pending(kind, v)
		st.Origin = v.Draft.Cause
		return in.inUse(slot, v, st), nil
	}
	st := in.judgeTarget(slot, v)
	if slot.Name == "" {
		st.Replica = in.Copied(ledger.DocID{})
	}
	st.Rules = v.Rules.Describe()
	if v.Rules.Scheme.Closed {
		st.Structure = v.Rules.Scheme.Files
	}
	switch {
	case st.State != evidence.Protected:
	case v.Writers > 0:
		st.State, st.Reason = status.Open, "it is open for writing, so it may differ from what is attested"
	case v.Draft != nil || v.Removals:
		st.State, st.Reason = evidence.Pending, in.pending(kind, v).Reason
	case v.Log != "":
		st.State, st.Reason = evidence.Pending, fmt.Sprintf("the database is not whole without %q, which is not attested yet", v.Log)
	case st.Reason == "" && st.Origin == evidence.Found:
		st.Reason = "it was found in the store, not saved through the mount"
	}
	return st, nil
}

// inUse adds to the status of a file whose bytes are not attested how far a
// checkpoint protects it.
func (in *Inspection) inUse(slot ledger.Slot, v *tree.Snapshot, st status.Status) status.Status {
	if v.CheckpointProblem != nil {
		st.Reason += "; the last try to copy it failed: " + v.CheckpointProblem.Error()
	}
	if v.Entry.Doc.IsZero() || in.findings.Whole != "" {
		return st
	}
	at, isCheckpoint := in.ledger.Checkpoint(slot)
	if !isCheckpoint {
		return st
	}
	copied := in.Version(v.Entry.Doc)
	if copied.State == evidence.Protected {
		copied = in.entry(slot, v.Entry)
	}
	if copied.State == evidence.Protected {
		st.ProtectedUpTo = at
		st.Reason += "; a copy of it as of " + at.Format(time.RFC3339) + " is protected"
	} else {
		st.Reason += fmt.Sprintf("; its last copy is %s: %s", copied.State, copied.Reason)
	}
	return st
}

// judgeUnknown is for something on disk that the archive expects nothing of.
func (in *Inspection) judgeUnknown(slot ledger.Slot, v *tree.Snapshot) status.Status {
	kind := drafts.KindOf(v.Stat.Mode)
	switch {
	case rules.Reserved(slot.Name):
		return Verdict(kind, status.Ignored, "its name is reserved for evidence, so the mount does not show it: rename it in the store")
	case v.Temporary && strings.HasSuffix(slot.Name, rules.UnusedSuffix):
		return Verdict(kind, status.Ignored, "it is a proof that was copied in, and is not used: "+cmp.Or(in.Unused(slot), "it has not been tried yet"))
	case v.Temporary && kind == "":
		return Verdict(kind, status.Ignored, "a device, pipe or socket has nothing to protect")
	case v.Temporary && in.tree.Ignore.Match(slot.Name) == "":
		return Verdict(kind, status.Ignored, fmt.Sprintf("its path matches %q in the ignore list", in.tree.IgnoredBy(slot)))
	case v.Temporary:
		return Verdict(kind, status.Ignored, fmt.Sprintf("its name matches the temporary-file pattern %q", in.tree.Ignore.Match(slot.Name)))
	case v.Closed:
		return in.damaged(kind, "it was added behind the mount to a directory that is closed")
	}
	st := in.pending(kind, v)
	st.Origin = evidence.Found
	if in.tree.Disk.ReadOnly {
		st.Reason = "found in the store and not attested yet: mount or protect the store"
	} else if in.Depth != Predict {
		in.Stray(slot)
	}
	return st
}

// judgeTarget verifies what is at a name against its own proof and, unless it
// has only just come there, against its directory's word that it has the name.
func (in *Inspection) judgeTarget(slot ledger.Slot, v *tree.Snapshot) (st status.Status) {
	expected := v.Expected()
	switch kind := expected.Kind; {
	case kind == evidence.KindFile:
		st = in.document(expected.Doc, &v.Stat, objects.Content(in.ctx, v.File))
	case kind == evidence.KindSymlink && v.Link != expected.Link:
		return Verdict(kind, evidence.Tampered, "the link was changed behind the mount")
	case kind == evidence.KindSymlink && v.Draft != nil:
		return in.pending(kind, v)
	case kind == evidence.KindSymlink:
		st = in.History(kind, slot.Dir)
	case slot.Name == "" && len(in.findings.Damage) > 0:
		return in.damaged(kind, in.findings.Damage[0])
	case in.ledger.Head(expected.Dir).Length == 0 && (v.Draft != nil || slot.Name == ""):
		return in.pending(kind, v)
	default:
		st = in.History(kind, expected.Dir)
	}
	if v.Draft != nil || slot.Name == "" || Violated(st.State) {
		return st
	}
	if name := in.entry(slot, v.Entry); status.Severity(name.State) > status.Severity(st.State) {
		st.Result = unproved(st.Result, name.State, "its name, in the directory's history: "+name.Reason)
		st.Intact, st.Unreadable = name.Intact, name.Unreadable
	}
	return st
}

// Version verifies a document wherever its bytes are.
func (in *Inspection) Version(doc ledger.DocID) status.Status {
	at, err := in.tree.Locate(doc)
	if errors.Is(err, objects.ErrNoBytes) {
		return Verdict(evidence.KindFile, evidence.Missing, err.Error())
	} else if err != nil {
		return unreadable(evidence.KindFile, err)
	}
	if at.Chunked {
		in = in.rereading()
	}
	return in.document(doc, &at.Stat, in.tree.Content(in.ctx, doc))
}

// rereading returns an inspection that goes by no earlier reading of a version's
// bytes. That of a list says nothing of its chunks.
func (in *Inspection) rereading() *Inspection {
	if in.Depth != Read {
		return in
	}
	deeper := *in
	deeper.Depth = Reread
	return &deeper
}

// Kept is Version, but of a live document that is also held as chunks, it verifies
// those. It reports whether that is so.
func (in *Inspection) Kept(doc ledger.DocID) (st status.Status, live bool) {
	if at, err := in.tree.Locate(doc); err != nil || at.Where != drafts.Live {
		return in.Version(doc), false
	}
	chunked, err := in.tree.Objects.OpenChunked(doc, disk.OpenToRead)
	if errors.Is(err, objects.ErrNoBytes) {
		return in.Version(doc), false
	} else if err != nil {
		return unreadable(evidence.KindFile, err), true
	}
	defer disk.Drop(chunked)
	stat, err := chunked.Stat("")
	if err != nil {
		return unreadable(evidence.KindFile, err), true
	}
	return in.rereading().document(doc, &stat, objects.Content(in.ctx, chunked)), true
}
