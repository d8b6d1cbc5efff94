package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

func (c *call) check() (check protect.Check, err error) {
	if c.Reread {
		check.Depth = protect.Reread
	}
	check.Verifier, err = c.verifier()
	return check, err
}

func (c *call) status() (Outcome, error) {
	check, err := c.check()
	if err != nil {
		return Outcome{}, err
	}
	var passed int
	var dates Dates
	var told time.Time // zero until the path itself is told of
	tell := func() (err error) {
		if passed > 0 {
			err = c.Send(Message{Passed: passed})
		}
		passed, told = 0, time.Now()
		return err
	}
	err = c.name.Walk(c.ctx, check, func(st status.Status) error {
		dates.add(st)
		if c.Brief && !told.IsZero() && Unremarkable(st) {
			if passed++; time.Since(told) < 100*time.Millisecond {
				return nil
			}
			return tell()
		}
		if err := tell(); err != nil {
			return err
		}
		m := Message{Status: &st}
		if c.Proofs {
			if name, err := c.Store.Resolve(st.Path); err == nil {
				m.Proof = c.Store.Describe(st, check, visibleName{name, c.guest}.Record)
			}
		}
		return c.Send(m)
	})
	if errors.Is(err, fs.ErrNotExist) && len(c.guest.Versions(c.name)) > 0 {
		err = errors.New(`it was deleted through the mount; "mopsfs log" shows its versions and "mopsfs restore" brings it back`)
	}
	return Outcome{Dates: &dates}, cmp.Or(err, tell())
}

func (c *call) log() (Outcome, error) {
	events := c.guest.History(c.name)
	if folder, ok := c.name.Folder(); ok {
		if c.name == c.Store.Top() {
			events = nil // the folder's has them too
		}
		events = append(events, c.guest.FolderHistory(folder)...)
		slices.SortStableFunc(events, func(a, b status.Event) int { return a.Time.Compare(b.Time) })
	}
	if _, present := c.name.Access(); len(events) == 0 && !present {
		return Outcome{}, fs.ErrNotExist
	}
	for _, e := range events {
		if err := c.Send(Message{Event: &e}); err != nil {
			return Outcome{}, err
		}
	}
	return Outcome{}, nil
}

func (c *call) syncOptions() protect.SyncOptions {
	if c.guest != nil { // the count is of everyone's files
		return protect.SyncOptions{Patience: c.Patience}
	}
	return protect.SyncOptions{Patience: c.Patience, Progress: c.progress("attesting, %d to go")}
}

// bounded returns the call's context with the request's timeout, if it has one.
func (c *call) bounded() (context.Context, context.CancelFunc) {
	if c.Timeout > 0 {
		return context.WithTimeout(c.ctx, c.Timeout)
	}
	return c.ctx, func() {}
}

// unknown reports whether the name is neither there nor in the history.
func (c *call) unknown() bool {
	_, present := c.name.Access()
	return !present && len(c.name.Versions()) == 0
}

func (c *call) sync() (Outcome, error) {
	if c.unknown() {
		return Outcome{}, fs.ErrNotExist
	}
	ctx, cancel := c.bounded()
	defer cancel()
	open, err := c.syncName(ctx, c.name)
	out := Outcome{Open: open}
	if err == nil && c.Signers && c.guest == nil {
		if err := c.Store.Outside().GatherSigners(ctx); err != nil {
			out.Notes = []string{"all is protected, but signers' revocation data is not gathered yet: " + err.Error()}
		}
	}
	return out, err
}

func (c *call) renew() (Outcome, error) {
	r := protect.Renewal{Force: c.Force, Progress: c.progress("hash renewal, %d done")}
	if c.Hash != "" {
		var err error
		if r.Hash, err = info.ParseHash(c.Hash); err != nil {
			return Outcome{}, err
		}
	}
	return renewalOutcome(c.Store.Renew(c.ctx, r))
}

func renewalOutcome(done protect.Renewed, err error) (Outcome, error) {
	if errors.Is(err, protect.ErrPending) && done.Attestations+done.Thinned+len(done.Behind) > 0 { // an attester has held up a part
		done.Behind = append(done.Behind, err.Error())
	} else if err != nil {
		return Outcome{}, err
	}
	return Outcome{
		Hash: info.HashName(done.Hash), Attestations: done.Attestations, Renewed: done.Renewed, Rehashed: done.Rehashed,
		Behind: done.Behind, Tampered: done.Tampered, Notes: done.Warnings, Next: done.Next, Versions: done.Thinned,
	}, nil
}

func (c *call) services() protect.Services {
	return protect.Services{Notary: c.Notary, WitnessLog: c.Log}
}

func (c *call) migrate() (Outcome, error) {
	if c.unknown() {
		return Outcome{}, fs.ErrNotExist
	}
	return renewalOutcome(c.name.Migrate(c.ctx, protect.Migration{
		To: c.Structure, Attester: protect.Attester(c.Attester), Services: c.services(), SyncOptions: c.syncOptions(),
	}))
}

func (c *call) folder() (protect.Folder, error) {
	folder, ok := c.name.Folder()
	if access, present := c.name.Access(); !present {
		return folder, fs.ErrNotExist
	} else if !ok || access.Kind != evidence.KindDirectory {
		return folder, errors.New("it is not a directory")
	}
	return folder, nil
}

func (c *call) scheme() (Outcome, error) {
	folder, err := c.folder()
	if w := c.Scheme; err == nil && w != nil {
		scheme := protect.Scheme{Folders: w.Folders, Files: w.Files, Attester: protect.Attester(w.Attester), Closed: w.Closed, Signatures: w.Signatures}
		err = c.name.SetScheme(c.ctx, scheme, c.services(), c.syncOptions())
	}
	if err != nil {
		return Outcome{}, err
	}
	now := folder.Scheme()
	return Outcome{Scheme: &SchemeChoice{now.Folders, now.Files, string(now.Attester), now.Closed, now.Signatures}}, nil
}

func (c *call) restore() (out Outcome, err error) {
	if !c.At.IsZero() || c.DryRun || c.Outside != nil {
		return out, fmt.Errorf(`"at", "dry_run" and "outside" are options of %s`, RestoreAt)
	}
	to := c.name
	if c.To != nil {
		if to, err = c.destination(); err != nil {
			return out, err
		}
	}
	c.name.Hurry(c.ctx) // so that the last version is the last
	versions := c.name.Versions()
	switch out.Version = c.Version; {
	case len(versions) == 0:
		return out, errors.New("nothing was ever attested under that name")
	case c.Version == 0:
		out.Version = len(versions)
		st, err := c.name.Status(c.ctx, protect.Check{})
		if err == nil && st.Intact && st.Kind != evidence.KindDirectory && to == c.name {
			return out, fmt.Errorf("it is its last version already: choose one of 1 to %d with --version", len(versions))
		}
	case c.Version < 0 || c.Version > len(versions):
		return out, fmt.Errorf("it has no version %d: its versions are 1 to %d", c.Version, len(versions))
	}
	ctx := protect.WithWarnings(c.ctx, func(text string) { out.Notes = append(out.Notes, text) })
	version, err := versionOf(c.guest, c.name, out.Version)
	if err != nil {
		return out, err
	}
	out.Names, err = version.Restore(ctx, to)
	if errors.Is(err, protect.ErrNotPermitted) {
		return out, ownerOnly("you may restore only a file of your own, and only where you may write")
	}
	if errors.Is(err, protect.ErrTampered) && out.Names == 0 {
		return out, fmt.Errorf(`%w; put a copy from a backup in the store, restore another --version, or "mopsfs accept" what is there`, err)
	}
	if err == nil && out.Names == 0 && len(out.Notes) > 0 {
		return Outcome{}, fmt.Errorf("nothing was restored: %s", out.Notes[0])
	}
	_, syncErr := c.syncName(c.ctx, to)
	return out, errors.Join(err, syncErr)
}

func (c *call) accept() (Outcome, error) {
	accepted, err := c.name.Accept(c.ctx, c.Recursive)
	for _, st := range accepted {
		err = errors.Join(err, c.sendStatus(st))
	}
	out := Outcome{Names: len(accepted)}
	if len(accepted) == 0 {
		return out, err
	}
	_, syncErr := c.name.Sync(c.ctx, c.syncOptions())
	returned, listErr := c.Store.Returned(c.ctx)
	if err := errors.Join(err, syncErr, listErr); err != nil && len(returned) > 0 {
		return out, fmt.Errorf("%w; and purged files are back: %q", err, returned)
	}
	out.Returned = returned
	return out, errors.Join(err, syncErr, listErr)
}

func (c *call) roots() (Outcome, error) {
	pem, err := c.Home.Export()
	return Outcome{Roots: string(pem)}, err
}

func (c *call) fsck() (Outcome, error) {
	verifier, err := c.verifier()
	if err != nil {
		return Outcome{}, err
	}
	audit, err := c.Store.Audit(c.ctx, verifier, c.sendStatus)
	return Outcome{Names: audit.Names, Versions: audit.Versions, Notes: audit.Notes}, err
}
