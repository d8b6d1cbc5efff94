package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/homes"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/info/text"
)

func homeCommands() []command {
	return []command{{
		name: "home backup", operands: "FILE", min: 1, max: 1,
		summary: "Write the home, with its keys and trusted roots, to a new file under a passphrase",
		details: "Keep it away from the store. Commands say on standard error when a new one is due.",
		example: "mopsfs home backup /media/usb/mopsfs-home.age",
		setup:   setupHomeBackup,
	}, {
		name: "home restore", operands: "FILE", min: 1, max: 1,
		summary: "Make the home from a backup",
		details: "The home must not exist yet, or be empty.",
		example: "mopsfs home restore /media/usb/mopsfs-home.age",
		setup:   setupHomeRestore,
	}}
}

// passphraseFlag declares --password-file. The function that it returns gives
// the home's directory, and the passphrase from there or else from ask.
func passphraseFlag(f *pflag.FlagSet, ask func(prompt string) (string, error)) func() (dir, passphrase string, err error) {
	given := keyPasswordFlag(f)
	return func() (string, string, error) {
		passphrase, ok, err := given()
		if err == nil && !ok {
			passphrase, err = ask("Passphrase of the backup")
		}
		if err != nil {
			return "", "", err
		} else if passphrase == "" {
			return "", "", errors.New("the passphrase cannot be empty")
		}
		dir, err := homeDir()
		return dir, passphrase, err
	}
}

func setupHomeBackup(s *session, f *pflag.FlagSet) func([]string) error {
	secret := passphraseFlag(f, s.askNewPassword)
	return func(operands []string) error {
		dir, passphrase, err := secret()
		if err != nil {
			return err
		}
		clock, _, err := processClock()
		if err != nil {
			return err
		}
		now, record := clock(), s.beginBackup()
		if err := whole.Create(operands[0], 0o600, func(w io.Writer) error { return homes.Back(w, dir, passphrase, now) }); err != nil {
			return err
		}
		record(now)
		fmt.Fprintf(s.stdout, "backed up %s to %s\n", text.Line(dir), text.Line(operands[0]))
		return nil
	}
}

// beginBackup returns a function that records a backup of the home as it is now.
// A home that is damaged or read-only still gets its backup, with a warning.
func (s *session) beginBackup() (record func(made time.Time)) {
	var finish func(time.Time) error
	h, err := openForBackup()
	if err == nil {
		finish, err = h.BeginBackup()
	}
	return func(made time.Time) {
		if err == nil {
			err = finish(made)
		}
		if err != nil {
			s.printWarning(fmt.Errorf("the home cannot remember this backup, and may go on asking for one: %w", err))
		}
	}
}

func setupHomeRestore(s *session, f *pflag.FlagSet) func([]string) error {
	secret := passphraseFlag(f, s.askPassword)
	return func(operands []string) error {
		backup, err := os.Open(operands[0])
		if err != nil {
			return err
		}
		defer func() { _ = backup.Close() }()
		dir, passphrase, err := secret()
		if err == nil {
			err = homes.Restore(backup, dir, passphrase)
		}
		if err != nil {
			return err
		}
		if keys, err := os.Stat(filepath.Join(dir, homes.KeysFile)); err == nil {
			s.beginBackup()(keys.ModTime()) // the backup has all that this home has
		}
		fmt.Fprintf(s.stdout, "restored %s\n", text.Line(dir))
		return nil
	}
}
