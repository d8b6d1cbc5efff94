//go:build linux

package launcher

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/filelock"
)

// A plan has the answers of the first run. What is nil was declined.
type plan struct {
	folderChoice
	Owner   string           `json:"owner"`
	Time    *authorityChoice `json:"time"`
	Replica *replicaChoice   `json:"replica"`
	Backup  *backupChoice    `json:"backup"`
	AtLogin bool             `json:"at_login"`
}

// A step is one page of questions.
type step string

const (
	folderStep  step = "folder"
	ownerStep   step = "owner"
	timeStep    step = "time"
	replicaStep step = "replica"
	backupStep  step = "backup"
)

type stepToCheck struct {
	plan
	Step step `json:"step"`
}

// A forecast is what the last step says of a plan.
type forecast struct {
	placement
	ReplicaOnSameDisk bool `json:"replica_on_same_disk"`
}

func (l *Launcher) checkStep(ctx context.Context, in stepToCheck) (forecast, error) {
	at, err := l.check(ctx, in.plan, in.Step)
	return forecast{at, in.Replica != nil && sameDisk(in.Replica.Folder, at.Dir.parent())}, err
}

// check finds what would keep the folder or other steps of a plan from working. It
// changes nothing. Only the step for time contacts anyone.
func (l *Launcher) check(ctx context.Context, p plan, steps ...step) (placement, error) {
	at, err := l.place(p.folderChoice)
	for _, s := range steps {
		switch {
		case err != nil:
		case s == folderStep && at.Origin == fromFolder:
			err = checkNothingHidden(ctx, at.Dir)
		case s == ownerStep && strings.TrimSpace(p.Owner) == "":
			err = errors.New("give your name, or that of your office")
		case s == timeStep && p.Time != nil:
			err = l.tryAuthority(ctx, *p.Time)
		case s == replicaStep && p.Replica != nil:
			err = p.Replica.checkNew(at)
		case s == backupStep && p.Backup != nil:
			_, err = p.Backup.check(at)
		}
	}
	return at, err
}

// progress is how far the making of an archive has come. The work goes on without
// the page, which can be reloaded and ask again.
type progress struct {
	Doing   string   `json:"doing,omitempty"` // empty once it has ended
	Error   string   `json:"error,omitempty"` // why no archive was made
	Archive string   `json:"archive,omitempty"`
	Dir     Path     `json:"dir,omitempty"`
	Backup  Path     `json:"backup,omitempty"`
	Lacks   []string `json:"lacks,omitempty"` // what was asked for, and failed after the mount
}

func (l *Launcher) progress(context.Context, none) (progress, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.making, nil
}

func (l *Launcher) setProgress(p progress) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.making = p
}

// lockMaking keeps one launcher from taking another's work for interrupted.
func (l *Launcher) lockMaking() (unlock func(), err error) {
	path, err := mounts.RunFile(l.Home.Dir(), listFile, ".lock")
	if err == nil {
		unlock, err = filelock.TryLock(path)
	}
	if errors.Is(err, filelock.ErrHeld) {
		err = errors.New("another archive is being made: wait until that is done")
	}
	return unlock, err
}

func (l *Launcher) startMaking(ctx context.Context, p plan) (none, error) {
	unlock, err := l.lockMaking()
	if err != nil {
		return none{}, err
	}
	l.setProgress(progress{Doing: "checking your choices"})
	l.work.Go(func() {
		end, err := l.make(context.WithoutCancel(ctx), p)
		if err != nil {
			end = progress{Error: err.Error()}
		}
		unlock()
		l.setProgress(end)
	})
	return none{}, nil
}

// make carries out a plan. All is checked first, and a failure up to the mount is undone.
// From then on the archive is in use, so it stays, and what it lacks is told.
func (l *Launcher) make(ctx context.Context, p plan) (end progress, err error) {
	at, err := l.check(ctx, p, folderStep, ownerStep, replicaStep, backupStep, timeStep)
	if err != nil {
		return end, err
	}
	before, err := l.Home.Settings()
	if err != nil {
		return end, err
	}
	l.setProgress(progress{Doing: "making the archive"})
	if _, err := l.setOwner(ctx, ownerName{p.Owner}); err != nil {
		return end, err
	}
	a := archive{Store: at.Store, Dir: at.Dir, AtLogin: p.AtLogin}
	if err := l.establish(a, at.Origin); err != nil {
		_, _ = l.setOwner(ctx, ownerName{before.Name}) // the first failure is the one to tell
		return end, err
	}
	end = progress{Archive: a.id(), Dir: a.Dir}
	attempt := func(doing string, work func() error) {
		l.setProgress(progress{Doing: doing})
		if err := work(); err != nil {
			end.Lacks = append(end.Lacks, fmt.Sprintf("%s failed: %v", doing, err))
		}
	}
	if p.Time != nil {
		attempt("setting up independent time", func() error { _, err := l.chooseAuthority(ctx, a, *p.Time); return err })
	}
	if p.Replica != nil {
		attempt("setting up the second copy", func() error { _, err := l.addReplica(ctx, a, *p.Replica); return err })
	}
	if p.Backup != nil { // last, so that it has all the rest
		attempt("saving the key backup", func() error {
			saved, err := l.backUp(ctx, *p.Backup)
			end.Backup = saved.File
			return err
		})
	}
	attempt("opening the folder", func() error { _, err := l.open(ctx, a, none{}); return err })
	return end, nil
}
