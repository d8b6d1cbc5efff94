//go:build linux

package launcher

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"unicode"
	"unicode/utf8"

	"mopsfs/cmd/mopsfs/internal/whole"
)

// setAutostart writes or removes the entry by which a desktop runs "mopsfs launcher
// --login". That works with systemd and without. Each home has its own entry.
func (l *Launcher) setAutostart(wanted bool) error {
	config, configErr := os.UserConfigDir()
	home, homeErr := filepath.Abs(l.Home.Dir())
	if err := errors.Join(configErr, homeErr); err != nil {
		return err
	}
	path := filepath.Join(config, "autostart", fmt.Sprintf("mopsfs-%.4x.desktop", sha256.Sum256([]byte(home))))
	if !wanted {
		if err := os.Remove(path); !errors.Is(err, os.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR) {
			return err
		}
		return nil
	}
	entry, err := autostartEntry(l.Program, home)
	if err != nil {
		return err
	}
	if old, _ := os.ReadFile(path); string(old) == entry {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return whole.Replace(path, 0o644, []byte(entry))
}

func autostartEntry(program, home string) (string, error) {
	both := program + home
	if !utf8.ValidString(both) || strings.ContainsFunc(both, unicode.IsControl) || strings.Contains(program, "=") {
		return "", fmt.Errorf("a desktop entry cannot name the program %q with the home %q", program, home)
	}
	// The Desktop Entry Specification quotes once for an argument, and once more for a value.
	argument := strings.NewReplacer(`\`, `\\\\`, `"`, `\\"`, "`", "\\\\`", `$`, `\\$`, `%`, `%%`).Replace
	return fmt.Sprintf(`[Desktop Entry]
Type=Application
Name=mopsfs
Comment=Mount your archives
Icon=mopsfs
TryExec=%s
Exec=env "MOPSFS_HOME=%s" "%s" launcher --login
`, strings.ReplaceAll(program, `\`, `\\`), argument(home), argument(program)), nil
}
