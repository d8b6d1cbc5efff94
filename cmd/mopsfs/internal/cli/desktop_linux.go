package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/emblems"
	"mopsfs/cmd/mopsfs/internal/web"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/info/text"
)

func desktopCommands() []command {
	plain := func(work func(*session, []string) error) func(*session, *pflag.FlagSet) func([]string) error {
		return func(s *session, _ *pflag.FlagSet) func([]string) error {
			return func(operands []string) error { return work(s, operands) }
		}
	}
	return []command{{
		name:    "desktop install",
		summary: "Add right-click entries and emblems to file managers, and open bundles in Verify",
		details: "It is for this user only. The entries name this program where it is now, so run it again if you\nmove the program. Nautilus, Dolphin and Thunar get the entries. Only Nautilus gets emblems, and\nneeds python3-nautilus for them.",
		example: "mopsfs desktop install",
		setup:   plain(func(s *session, _ []string) error { return s.setDesktop(true) }),
	}, {
		name:    "desktop uninstall",
		summary: "Remove what \"desktop install\" added",
		example: "mopsfs desktop uninstall",
		setup:   plain(func(s *session, _ []string) error { return s.setDesktop(false) }),
	}, {
		name: "desktop open", operands: "show|export|verify PATH...", min: 2, max: many,
		summary: "Do what a file manager's entry does",
		details: "It is \"app\" without a terminal: it tells of problems on the page, and ends ten minutes after the\npage is closed.",
		example: "mopsfs desktop open show ~/Archive/contract.pdf",
		setup: plain(func(s *session, operands []string) error {
			return s.openFromDesktop(desktopAction(operands[0]), operands[1:])
		}),
	}}
}

// A desktopAction is what a file manager can ask for.
type desktopAction string

const (
	showAction   desktopAction = "show"
	exportAction desktopAction = "export"
	verifyAction desktopAction = "verify"
)

func (s *session) openFromDesktop(action desktopAction, paths []string) (err error) {
	a, l := app{session: s}, launch{address: web.Address{Listen: anyLoopbackPort}, browser: true, unattended: true}
	switch action {
	case showAction:
		l.view, err = a.openArchive(paths[:1])
	case exportAction:
		l.view, err = a.openArchive(paths)
		_, query, _ := strings.Cut(l.view, "?")
		l.view = "export?" + query
	case verifyAction:
		l.view, err = a.openFile(paths[0])
	default:
		return fmt.Errorf("desktop open takes show, export or verify, not %q", action)
	}
	if err != nil {
		a.notice, l.view = fmt.Sprintf("%s: %v", filepath.Base(paths[0]), err), "verify"
	}
	return a.run(l)
}

// setDesktop installs or removes the entries.
func (s *session) setDesktop(install bool) error {
	program, programErr := os.Executable()
	data, dataErr := xdgDir("XDG_DATA_HOME", ".local/share")
	config, configErr := xdgDir("XDG_CONFIG_HOME", ".config")
	if err := errors.Join(programErr, dataErr, configErr); err != nil {
		return err
	}
	if install && (!utf8.ValidString(program) || strings.ContainsFunc(program, unicode.IsControl)) {
		return fmt.Errorf("a menu entry cannot name the program at %q: move it", program)
	}
	tell := func(did, path string) { fmt.Fprintln(s.stdout, did, text.Line(path)) }
	for _, file := range desktopFiles(program) {
		path := filepath.Join(data, file.path)
		if install {
			if err := replaceFile(path, file.content, file.mode); err != nil {
				return err
			}
			tell("wrote", path)
		} else if err := os.Remove(path); err == nil {
			tell("removed", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	compiled, _ := fs.Glob(os.DirFS(data), emblems.Compiled)
	for _, path := range compiled {
		_ = os.Remove(filepath.Join(data, path)) // Python ignores one that stays
	}
	_ = os.Chtimes(filepath.Join(data, "icons/hicolor"), time.Time{}, time.Now()) // which outdates a cache of icons, if there is one
	for tool, dir := range map[string]string{"update-mime-database": "mime", "update-desktop-database": "applications"} {
		if _, err := os.Stat(filepath.Join(data, dir)); err != nil {
			continue
		}
		if err := exec.Command(tool, filepath.Join(data, dir)).Run(); err != nil {
			s.printWarning(fmt.Errorf("%s failed, so the desktop may not notice which program opens bundles: %w", tool, err))
		}
	}
	actions := ""
	if install {
		actions = thunarActions(program)
	}
	path := filepath.Join(config, thunarFile)
	changed, err := setThunarActions(path, actions)
	if changed {
		tell("updated", path)
	}
	return err
}

func xdgDir(variable, fallback string) (string, error) {
	if dir := os.Getenv(variable); filepath.IsAbs(dir) {
		return dir, nil
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, fallback), err
}

// replaceFile writes a file in one step, and the directories above it.
func replaceFile(path, content string, mode os.FileMode) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return whole.Replace(path, mode, []byte(content))
}
