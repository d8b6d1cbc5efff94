package cli

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/homes"
)

// remindingCommands are the first words of the commands that look after stores
// or can change the home. Those that only check or show something are left out,
// but for status, which is how an owner looks in.
var remindingCommands = []string{
	"accept", "ca", "export", "fsck", "hold", "import", "migrate", "mount", "protect", "purge", "renew", "replica",
	"restore", "retain", "scheme", "serve", "sign", "status", "sync", "thin", "trust", "unmount",
}

// A backupReminder says on standard error that a backup of the home is due.
type backupReminder struct {
	*session
	opened *ca.Home
	said   string
}

// withBackupReminder runs a command's work. One that keeps running is reminded as
// soon as there is a reason, and any other at its end, unless it was refused.
func (s *session) withBackupReminder(c command, work func() error) error {
	word, _, _ := strings.Cut(c.name, " ")
	if !slices.Contains(remindingCommands, word) {
		return work()
	}
	r := &backupReminder{session: s}
	ctx, stop := context.WithCancel(s.ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		if word == "mount" || word == "serve" {
			r.watch(ctx)
		}
	}()
	err := work()
	stop()
	<-stopped
	if codeOf(err) != exitUsage {
		r.remind()
	}
	return err
}

func (r *backupReminder) watch(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(5 * time.Second):
			r.remind()
		}
	}
}

// remind does not repeat itself. A home that cannot be read is for others to report.
func (r *backupReminder) remind() {
	if r.opened == nil {
		r.opened, _ = openForBackup()
	}
	if r.opened == nil {
		return
	}
	b, err := r.opened.Backup()
	if err != nil {
		return
	}
	why := strings.Join(b.Due, "; ")
	if b.Urgent && why != r.said {
		if b.Made.IsZero() {
			r.printWarning(fmt.Errorf(`%s, and without one the dates do not outlive this machine: run "mopsfs home backup FILE"`, why))
		} else {
			r.printWarning(fmt.Errorf(`the home's backup of %s is out of date (%s): run "mopsfs home backup FILE"`, b.Made.Format(time.DateOnly), why))
		}
	}
	r.said = why
}

// openForBackup opens the home if it has keys, whatever its clock and policy.
func openForBackup() (*ca.Home, error) {
	now, _, err := processClock()
	if err != nil {
		return nil, err
	}
	dir, err := homeDir()
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(filepath.Join(dir, homes.KeysFile)); err != nil {
		return nil, err
	}
	return ca.OpenHome(dir, ca.Options{Now: now})
}
