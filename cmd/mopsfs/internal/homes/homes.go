// Package homes backs up a home under a passphrase, and restores it. A backup
// is a tar archive encrypted with age, so "age -d | tar x" opens it too.
package homes

import (
	"archive/tar"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"mopsfs/cmd/mopsfs/internal/whole"

	"filippo.io/age"
)

// KeysFile is what every home that is worth a backup has.
const KeysFile = "ca.json"

// Back writes a backup of the home in dir, and dates its files now. Sockets, logs
// and locks are left out.
func Back(w io.Writer, dir, passphrase string, now time.Time) error {
	if _, err := os.Stat(filepath.Join(dir, KeysFile)); err != nil {
		return fmt.Errorf("%s has no keys yet, so there is nothing to back up", dir)
	}
	recipient, err := age.NewScryptRecipient(passphrase)
	if err != nil {
		return err
	}
	sealed, err := age.Encrypt(w, recipient)
	if err != nil {
		return err
	}
	archive, home := tar.NewWriter(sealed), os.DirFS(dir)
	err = fs.WalkDir(home, ".", func(name string, e fs.DirEntry, err error) error {
		if name == "run" {
			return fs.SkipDir
		}
		if err != nil || e.IsDir() || strings.HasPrefix(e.Name(), ".") {
			return err
		}
		data, err := fs.ReadFile(home, name) // each file is replaced whole, never changed
		if err == nil {
			if err = archive.WriteHeader(&tar.Header{Name: name, Mode: 0o600, Size: int64(len(data)), ModTime: now}); err == nil {
				_, err = archive.Write(data)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	return cmp.Or(archive.Close(), sealed.Close())
}

// Restore makes dir, which must be new or empty, the home that a backup holds.
// It appears whole or not at all. Its files have the backup's date, if it has one.
func Restore(r io.Reader, dir, passphrase string) error {
	dir = filepath.Clean(dir)
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and may hold keys: move it away, or set MOPSFS_HOME to a new directory", dir)
	}
	identity, err := age.NewScryptIdentity(passphrase)
	if err != nil {
		return err
	}
	plain, err := age.Decrypt(r, identity)
	if wrong := new(age.NoIdentityMatchError); errors.As(err, &wrong) {
		return errors.New("the passphrase is wrong")
	} else if err != nil {
		return fmt.Errorf("it is no backup of a home: %w", err)
	}
	if err := os.MkdirAll(filepath.Dir(dir), 0o700); err != nil {
		return err
	}
	staging := whole.HiddenName(dir)
	if err := os.Mkdir(staging, 0o700); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(staging) }()
	if err := unpack(plain, staging); err != nil {
		return fmt.Errorf("the backup cannot be restored: %w", err)
	}
	_ = os.Remove(dir) // if it is there, it is empty
	if err := os.Rename(staging, dir); err != nil {
		return err
	}
	whole.SyncDir(filepath.Dir(dir))
	return nil
}

func unpack(plain io.Reader, dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	for archive := tar.NewReader(plain); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		if header.Typeflag != tar.TypeReg {
			continue
		}
		if err := root.MkdirAll(path.Dir(header.Name), 0o700); err != nil {
			return err
		}
		f, err := root.OpenFile(header.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		_, err = io.CopyN(f, archive, header.Size)
		if err = cmp.Or(err, f.Sync(), f.Close()); err != nil {
			return err
		}
		if header.ModTime.Unix() > 0 {
			_ = root.Chtimes(header.Name, time.Time{}, header.ModTime) // not every disk keeps times
		}
		whole.SyncDir(filepath.Join(dir, path.Dir(header.Name)))
	}
	whole.SyncDir(dir)
	if _, err := root.Stat(KeysFile); err != nil {
		return errors.New("it holds no keys")
	}
	_, err = io.Copy(io.Discard, plain) // age checks the end only once it is read
	return err
}
