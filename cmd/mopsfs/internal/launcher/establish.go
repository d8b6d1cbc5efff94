//go:build linux

package launcher

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/cmd/mopsfs/internal/homes"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/protect"
)

// establish gives an archive its store, and mounts it. No file is copied or removed:
// the one change to an adopted folder is its rename, which the list announces first,
// for Recover.
func (l *Launcher) establish(a archive, from origin) error {
	hadEvidence, hadDir := from == fromStore || isStore(a.Dir), exists(a.Dir)
	remembered := l.memoriesOf(a.Store)
	a.Unfinished = true
	if err := l.remember(a); err != nil {
		return err
	}
	var err error
	switch from {
	case fromNothing:
		err = os.Mkdir(string(a.Store), 0o777)
	case fromFolder:
		err = rename(a.Dir, a.Store)
	case fromStore:
	}
	if err != nil {
		return errors.Join(err, l.drop(a))
	}
	err = l.mountAndFinish(a)
	if a.mounted() {
		return nil // if the list could not be told, Recover does that
	}
	if !hadDir || from == fromFolder {
		_ = unix.Rmdir(string(a.Dir)) // if it is in the way, renaming tells
	}
	if undoErr := undo(a, from, hadEvidence); undoErr != nil {
		return fmt.Errorf("%w. Nor could that be undone (%w), so its files are in %s", err, undoErr, a.Store)
	}
	// A home that went on remembering the store would take the next try for a rollback.
	for _, memory := range l.memoriesOf(a.Store) {
		if !hadEvidence && !slices.Contains(remembered, memory) {
			err = errors.Join(err, os.Remove(string(memory)))
		}
	}
	return errors.Join(err, l.drop(a))
}

// undo puts back what establish has changed, for a store that was never mounted.
func undo(a archive, from origin, hadEvidence bool) error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	if mounts.AwaitRelease(ctx, string(a.Store)) != nil || a.mounted() {
		return errors.New("a program is using it")
	}
	if !hadEvidence {
		if err := os.RemoveAll(filepath.Join(string(a.Store), protect.ControlName)); err != nil {
			return err
		}
	}
	switch from {
	case fromNothing:
		return unix.Rmdir(string(a.Store))
	case fromFolder:
		return rename(a.Store, a.Dir)
	case fromStore:
	}
	return nil
}

// memoriesOf returns the files in which the home remembers a store at a path.
func (l *Launcher) memoriesOf(store Path) (files []Path) {
	for _, memory := range homes.Memories(l.Home.Dir()) {
		if Path(memory.Store) == store {
			files = append(files, Path(memory.File))
		}
	}
	return files
}
