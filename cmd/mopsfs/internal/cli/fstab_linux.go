package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/pflag"
)

// helperName is what mount(8) looks for in /sbin, given the type fuse.mopsfs.
const helperName = "mount.fuse.mopsfs"

// The exit codes of mount(8), which passes on its helper's.
const (
	exitHelperUsage  exitCode = 1
	exitHelperFailed exitCode = 32
)

// start runs the command that args name, or serves mount(8). That calls the
// program as helperName, or where there is no such file has mount.fuse3 run
// "mopsfs STORE DIR -o OPTIONS".
func start(s *session, program string, args []string) exitCode {
	detached := os.Getenv(daemonVariable) != "" // which may run under the helper's name
	if detached || filepath.Base(program) != helperName && (len(args) != 4 || !strings.Contains(args[0], "/") || args[2] != "-o") {
		return dispatch(s, args)
	}
	flags := pflag.NewFlagSet("mount", pflag.ContinueOnError)
	setupMount(new(session), flags)
	entry, err := parseFstabEntry(args, flags)
	if err != nil {
		return s.complain(failure{err, exitHelperUsage})
	}
	for _, name := range entry.unheeded {
		s.printWarning(fmt.Errorf("the mount option %s has no effect on mopsfs", name))
	}
	if entry.fake {
		return exitOK
	}
	if err := entry.enter(); err != nil {
		return s.complain(failure{err, exitHelperFailed})
	}
	if dispatch(s, slices.Concat([]string{"mount"}, entry.flags, []string{"--"}, entry.operands)) != exitOK {
		return exitHelperFailed
	}
	return exitOK
}

// An fstabEntry is what mount(8) asks for, in the terms of the mount command.
type fstabEntry struct {
	operands, flags []string
	home, account   string   // from home= and setuid=
	unheeded        []string // options that are accepted, but not carried out
	fake            bool     // check, and do not mount
}

var (
	// genericOptions speak to mount(8) or systemd, allow what nothing needs, or
	// ask for what a mount does anyway.
	genericOptions = strings.Fields(`defaults auto noauto nofail _netdev comment user users nouser owner group
		async atime relatime exec dev nodev suid nosuid`)
	// unheededOptions are not refused, since "user" implies the first.
	unheededOptions = strings.Fields("noexec noatime nodiratime")
)

func parseFstabEntry(args []string, mountFlags *pflag.FlagSet) (e fstabEntry, err error) {
	f := pflag.NewFlagSet(helperName, pflag.ContinueOnError)
	f.SetOutput(io.Discard)
	lists := f.StringArrayP("options", "o", nil, "")
	sloppy := f.BoolP("sloppy", "s", false, "")
	f.BoolVarP(&e.fake, "fake", "f", false, "")
	f.BoolP("no-mtab", "n", false, "")
	f.BoolP("verbose", "v", false, "")
	f.StringP("types", "t", "", "")
	const usage = "usage: " + helperName + " STORE DIR [-sfnv] [-o OPTIONS]"
	if err := f.Parse(args); err != nil && !errors.Is(err, pflag.ErrHelp) {
		return e, fmt.Errorf("%w; %s", err, usage)
	} else if err != nil || f.NArg() != 2 {
		return e, errors.New(usage)
	}
	e.operands = f.Args()
	options, err := splitOptions(strings.Join(*lists, ","))
	for _, option := range options {
		if refusal := e.add(option, mountFlags); refusal != nil && !*sloppy {
			return e, refusal
		}
	}
	return e, err
}

// splitOptions splits at the commas that are not between double quotes, and
// drops the quotes.
func splitOptions(list string) ([]string, error) {
	parts := strings.Split(list, `"`)
	if len(parts)%2 == 0 {
		return nil, errors.New("a quote in the mount options is not closed")
	}
	for i := 0; i < len(parts); i += 2 {
		parts[i] = strings.ReplaceAll(parts[i], ",", "\x00") // which no argument can hold
	}
	return strings.FieldsFunc(strings.Join(parts, ""), func(r rune) bool { return r == 0 }), nil
}

func (e *fstabEntry) add(option string, mountFlags *pflag.FlagSet) error {
	name, value, hasValue := strings.Cut(option, "=")
	flag := mountFlags.Lookup(strings.ReplaceAll(name, "_", "-"))
	switch {
	case slices.Contains(genericOptions, name) || strings.HasPrefix(strings.ToLower(name), "x-"):
	case slices.Contains(unheededOptions, option):
		e.unheeded = append(e.unheeded, option)
	case option == "ro":
		e.flags = append(e.flags, "--read-only")
	case option == "rw":
		e.flags = append(e.flags, "--read-only=false")
	case name == "home" && filepath.IsAbs(value):
		e.home = value
	case name == "home":
		return errors.New("the mount option home takes an absolute path, as in home=/etc/mopsfs")
	case name == "setuid" && value != "":
		e.account = value
	case name == "setuid" || flag != nil && !hasValue && flag.NoOptDefVal == "":
		return fmt.Errorf("the mount option %s takes a value, as in %[1]s=VALUE", name)
	case flag == nil || name == "foreground":
		return fmt.Errorf("there is no mount option %q; see FSTAB in \"man mopsfs\"", name)
	case hasValue:
		e.flags = append(e.flags, "--"+flag.Name+"="+value)
	default:
		e.flags = append(e.flags, "--"+flag.Name)
	}
	return nil
}

// enter gives the process the entry's user and that user's keys. At boot there
// is no $HOME, and after a change of user it is somebody else's.
func (e *fstabEntry) enter() error {
	if e.account != "" {
		if err := becomeUser(e.account); err != nil {
			return fmt.Errorf("setuid=%s: %w", e.account, err)
		}
	}
	var errs []error
	var st syscall.Stat_t
	if syscall.Stat(os.Getenv("HOME"), &st) != nil || int(st.Uid) != os.Geteuid() {
		errs = append(errs, os.Unsetenv("HOME"), os.Unsetenv("XDG_CONFIG_HOME"))
		if u, err := user.LookupId(strconv.Itoa(os.Geteuid())); err == nil { // else home= must say
			errs = append(errs, os.Setenv("HOME", u.HomeDir))
		}
	}
	if e.home != "" {
		errs = append(errs, os.Setenv("MOPSFS_HOME", e.home))
	}
	if os.Getenv("PATH") == "" {
		errs = append(errs, os.Setenv("PATH", "/usr/local/bin:/usr/bin:/bin"))
	}
	return errors.Join(errs...)
}

func becomeUser(name string) error {
	u, err := user.Lookup(name)
	if err != nil {
		return err
	}
	groups, err := u.GroupIds()
	if err != nil {
		return err
	}
	var ids []int
	for _, id := range append([]string{u.Uid, u.Gid}, groups...) {
		n, err := strconv.Atoi(id)
		if err != nil {
			return err
		}
		ids = append(ids, n)
	}
	uid, gid := ids[0], ids[1]
	if uid == os.Geteuid() {
		return nil
	}
	return errors.Join(syscall.Setgroups(ids[1:]), syscall.Setgid(gid), syscall.Setuid(uid))
}
