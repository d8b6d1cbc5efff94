//go:build linux

package launcher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"

	"mopsfs/cmd/mopsfs/internal/mounts"
)

// mount mounts an archive, unless it is mounted. It never makes a store in place of
// one that is away.
func (l *Launcher) mount(a archive) error {
	switch a.condition() {
	case mounted:
		return nil
	case absent:
		return fmt.Errorf("%s is not there: if it is on another disk, connect that", a.Store)
	case blocked:
		return fmt.Errorf("files were saved in %s while the archive was not mounted, and mounting would hide them", a.Dir)
	case unmounted:
	}
	_, err := run(l.command(context.Background(), "mount", "--", string(a.Store), string(a.Dir)))
	if a.mounted() { // perhaps by another launcher
		return nil
	}
	return err
}

// mountAndFinish mounts an archive, which is all that an unfinished one lacks.
func (l *Launcher) mountAndFinish(a archive) error {
	err := l.mount(a)
	if err != nil || !a.Unfinished {
		return err
	}
	a.Unfinished = false
	return l.remember(a)
}

type mountChoice struct {
	// SetAside lets a folder that blocks the mount be renamed.
	SetAside bool `json:"set_aside"`
}

func (l *Launcher) mountNow(_ context.Context, a archive, choice mountChoice) (out none, err error) {
	l.setTrouble(a, "")
	if choice.SetAside && a.condition() == blocked {
		aside := freeName(a.Dir+" (not archived)", "")
		if err := rename(a.Dir, aside); err != nil {
			return out, err
		}
		note := fmt.Sprintf("what was saved meanwhile is now in %s: move it into the archive to protect it", aside)
		l.setTrouble(a, note)
	}
	return out, l.mountAndFinish(a)
}

func (l *Launcher) unmount(ctx context.Context, a archive, _ none) (out outcome, err error) {
	if err := l.remember(a); err != nil { // one that a command has mounted would leave the list
		out.Notes = append(out.Notes, err.Error())
	}
	if !a.mounted() {
		return out, nil
	}
	_, err = run(l.command(context.WithoutCancel(ctx), "unmount", "--", string(a.Store)))
	if err != nil && !a.mounted() {
		return outcome{append(out.Notes, err.Error())}, nil
	}
	return out, err
}

// open shows an archive in the file manager.
func (l *Launcher) open(_ context.Context, a archive, _ none) (none, error) {
	m, ok := mounts.Of(string(a.Store))
	if !ok {
		return none{}, errors.New("it is not mounted")
	}
	opener := exec.Command("xdg-open", m.Dir)
	if err := opener.Start(); err != nil {
		return none{}, fmt.Errorf("no file manager could be started: %w", err)
	}
	go func() { _ = opener.Wait() }() // it may last as long as the file manager
	return none{}, nil
}

// Recover takes up what a launcher was making when it was killed. If the store's
// directory is there, it may hold the user's files, so the archive is finished.
// Otherwise nothing had been changed. It reports whether there is anything to tell.
func (l *Launcher) Recover() (troubled bool) {
	all, _ := l.archives() // the page tells if the list cannot be read
	for _, a := range all {
		if a.Unfinished && l.recoverOne(a.id()) {
			troubled = true
		}
	}
	return troubled
}

func (l *Launcher) recoverOne(id string) (troubled bool) {
	unlock, err := l.lockMaking()
	if err != nil {
		return false // another launcher is at it
	}
	defer unlock()
	a, err := l.find(id)
	if err != nil || !a.Unfinished {
		return false
	}
	if _, err := os.Lstat(string(a.Store)); errors.Is(err, os.ErrNotExist) {
		_ = l.drop(a) // or it is listed as absent
		return false
	}
	trouble := "setting it up was interrupted. It is mounted now, and the checks below show what is still to do"
	if err := l.mountAndFinish(a); err != nil {
		trouble = fmt.Sprintf("setting it up was interrupted, and its files are in %s: %v", a.Store, err)
	}
	l.setTrouble(a, trouble)
	return true
}

// MountForLogin mounts the archives that are marked for it, side by side, so that a
// slow one holds up no other. The list of archives shows each failure too.
func (l *Launcher) MountForLogin() error {
	all, err := l.archives()
	failures := make([]error, len(all))
	var mounting sync.WaitGroup
	for i, a := range all {
		if !a.AtLogin || a.Unfinished {
			continue
		}
		mounting.Go(func() {
			if failures[i] = l.mount(a); failures[i] != nil {
				l.setTrouble(a, "it could not be mounted at login: "+failures[i].Error())
			}
		})
	}
	mounting.Wait()
	return errors.Join(append(failures, err)...)
}
