//go:build linux

package launcher

import (
	"context"
	"errors"
	"os"
	"strings"
	"time"

	"mopsfs/ca"
)

// keyFacts are what the Keys page shows.
type keyFacts struct {
	Owner      string    `json:"owner"`
	BackupMade time.Time `json:"backup_made,omitzero"`
	BackupDue  []string  `json:"backup_due,omitempty"`
}

func (l *Launcher) keys(context.Context, none) (keyFacts, error) {
	settings, settingsErr := l.Home.Settings()
	backup, backupErr := l.Home.Backup()
	return keyFacts{settings.Name, backup.Made, backup.Due}, errors.Join(settingsErr, backupErr)
}

type ownerName struct {
	Owner string `json:"owner"`
}

func (l *Launcher) setOwner(_ context.Context, name ownerName) (none, error) {
	return none{}, l.Home.Configure(func(s *ca.Settings) { s.Name = strings.TrimSpace(name.Owner) })
}

// A backupChoice says where the home's backup goes.
type backupChoice struct {
	Folder     Path   `json:"folder"`
	Passphrase string `json:"passphrase"`
}

// check returns the folder for the backup, which may not lie in an archive.
func (c backupChoice) check(at placement) (Path, error) {
	if c.Passphrase == "" {
		return "", errors.New("the backup needs a passphrase")
	}
	return at.checkApart(c.Folder, roomForBackup)
}

type savedBackup struct {
	File Path `json:"file"`
}

func (l *Launcher) backUp(ctx context.Context, c backupChoice) (savedBackup, error) {
	folder, err := c.check(placement{})
	if err != nil {
		return savedBackup{}, err
	}
	file := freeName(folder.join("mopsfs-keys-"+l.Home.Now().Local().Format(time.DateOnly)), ".age")
	cmd := l.command(context.WithoutCancel(ctx), "home", "backup", "--", string(file))
	cmd.Env = append(os.Environ(), "MOPSFS_KEY_PASSWORD="+c.Passphrase) // which only this user can read
	if _, err := run(cmd); err != nil {
		return savedBackup{}, err
	}
	return savedBackup{file}, nil
}
