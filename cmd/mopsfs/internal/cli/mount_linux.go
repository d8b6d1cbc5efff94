package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/info/text"
	"mopsfs/protect"
)

func mountCommands() []command {
	return []command{{
		name: "mount", operands: "STORE DIR", min: 2, max: 2,
		summary: "Show STORE at DIR, and protect every file that is saved there",
		details: "STORE is an ordinary directory, new or full, in which the files and their evidence are kept. DIR\n" +
			"is where you use them. Both are made if need be. The store remembers --independent, --tsa and --folders.",
		example: "mopsfs mount ~/Archive.store ~/Archive",
		setup:   setupMount,
	}, {
		name: "unmount", operands: "DIR", min: 1, max: 1,
		summary: "Attest what is pending, and unmount",
		details: "If the attester is down, it unmounts all the same and exits with 3; the next mount catches up.\n" +
			"It waits up to 20 seconds for a replica, and warns if that is still behind.",
		example: "mopsfs unmount ~/Archive",
		setup: func(s *session, _ *pflag.FlagSet) func([]string) error {
			return func(operands []string) error { return s.unmount(operands[0]) }
		},
	}}
}

func setupMount(s *session, f *pflag.FlagSet) func([]string) error {
	var d daemon
	durationVar(f, &d.Settle, "settle", 2*time.Second, "how long a closed file must be left alone before it is attested")
	durationVar(f, &d.Checkpoint, "checkpoint", time.Hour, "how often a copy is attested of a file that stays in use; 0 for never")
	f.BoolVar(&d.ListSidecars, "list-sidecars", false, "show each file's .mops.status and .mops.er.xml in listings")
	f.BoolVar(&d.Strict, "strict", false, "refuse, with EIO, to read a file that does not verify")
	f.BoolVar(&d.ReadOnly, "read-only", false, "write nothing: no saves, no adoption, no renewals")
	f.BoolVar(&d.AllowOther, "allow-other", false, "let other users in, as far as each file's permissions allow")
	address := webFlags(f, "", "also serve the pages at `ADDR`, such as 127.0.0.1:8080, and print their link")
	d.Monitoring.declare(f)
	foreground := f.Bool("foreground", false, "stay in the foreground, and log to standard error")
	options := storeFlags(s, f, &d.Authority)
	return func(operands []string) (err error) {
		if os.Getenv(daemonVariable) != "" {
			return s.runDetached()
		}
		if d.Settle < 0 || d.Monitoring.Scrub < 0 {
			return errors.New("--settle and --scrub cannot be negative")
		}
		if d.Checkpoint != 0 && d.Checkpoint < time.Second {
			return errors.New("--checkpoint takes a second or more, or 0 for never")
		}
		if d.ReadOnly && (f.Changed("tsa") || f.Changed("folders") || f.Changed("key")) {
			return errors.New("--read-only makes no evidence, so it takes no --tsa, --folders or --key")
		}
		if d.ReadOnly && d.Authority != "" {
			return errors.New("--read-only makes no evidence, so it takes no --independent")
		}
		if d.Web, err = address(); err != nil {
			return err
		}
		if err := mounts.CheckSystem(d.AllowOther); err != nil {
			return err
		}
		o, err := options()
		if err != nil {
			return err
		}
		if err := d.take(o, s.portablePolicy()); err != nil {
			return err
		}
		store, storeErr := mounts.Resolve(operands[0])
		dir, dirErr := mounts.Resolve(operands[1])
		home, homeErr := mounts.Resolve(s.theHome.Dir())
		if err := errors.Join(storeErr, dirErr, homeErr); err != nil {
			return err
		}
		absent := append(absentDirs(dir), absentDirs(store)...)
		defer func() {
			if err != nil {
				removeEmpty(absent)
			}
		}()
		if err := mounts.Prepare(store, dir, home, d.ReadOnly); err != nil {
			return err
		}
		// Whoever starts it in the foreground may be watching for the mount to appear.
		if givesRemembered(f) && !*foreground {
			if err := checkMountable(dir); err != nil {
				return err
			}
		}
		d.Store, d.Dir, d.Home = store, dir, home
		_, existed := protect.Enclosing(store)
		ready := func(r daemonReport) {
			if !existed && !d.ReadOnly && d.Authority == "" && !d.SetTSAs {
				fmt.Fprintln(s.stderr, independentHint)
			}
			fmt.Fprintf(s.stdout, "mounted %s at %s\n", text.Line(store), text.Line(dir))
			if r.Link != "" {
				fmt.Fprintln(s.stdout, "open", r.Link)
			}
			if r.Metrics != "" {
				fmt.Fprintln(s.stdout, "metrics at", r.Metrics)
			}
			if r.Warning != "" {
				s.printWarning(errors.New(r.Warning))
			}
			if !d.ReadOnly && s.warnOfSilence(d.Remember.Attesters) && existed {
				s.warnOfRefusal(dir, d.TSAs)
			}
		}
		if *foreground {
			return d.run(s, ready)
		}
		return d.detach(ready)
	}
}

// absentDirs returns the directories that making one would make, the deepest first.
func absentDirs(dir string) (absent []string) {
	for ; ; dir = filepath.Dir(dir) {
		if _, err := os.Lstat(dir); !errors.Is(err, os.ErrNotExist) {
			return absent
		}
		absent = append(absent, dir)
	}
}

func removeEmpty(dirs []string) {
	for _, dir := range dirs {
		_ = syscall.Rmdir(dir) // one that has something in it stays
	}
}

// unmountPatience is how long unmounting waits for an attester that is down.
const unmountPatience = 3 * time.Second

func (s *session) unmount(path string) (err error) {
	dir, err := mounts.Resolve(path)
	if err != nil {
		return err
	}
	m, err := mounts.Containing(dir)
	if err != nil {
		return err
	}
	if !m.Ours() || m.Dir != dir {
		var ok bool
		if m.Ours() {
			return fmt.Errorf("%s is inside a mount: run \"mopsfs unmount %s\"", path, m.Dir)
		} else if m, ok = mounts.Of(dir); !ok {
			return fmt.Errorf("%s is not a mopsfs mount: name the directory that was mounted", path)
		}
	}
	if m.Dead() || m.Root != "/" {
		return mounts.Unmount(m.Dir, true)
	}
	var syncErr error
	var replica *api.Backlog
	if !m.ReadOnly {
		place := mounts.Place{Store: m.Source, Path: ".", Mount: &m}
		_, syncErr = s.newStores(protect.Options{}).callAt(api.Sync, place, path, api.Request{Patience: unmountPatience}, nil)
		replica, _ = s.backlog(m.Dir)
	}
	if s.ctx.Err() != nil {
		return syncErr
	}
	if err := mounts.Unmount(m.Dir, false); errors.Is(err, mounts.ErrInUse) {
		return fmt.Errorf("%s is busy: close the files and leave the directories in it (\"fuser -vm %[1]s\" lists who has any), and try again", m.Dir)
	} else if err != nil {
		return err
	}
	if err := mounts.AwaitRelease(s.ctx, m.Source); err != nil {
		return err
	}
	if replica != nil {
		if replica, _ = s.backlog(m.Source); replica.Behind() {
			s.printWarning(errors.New(`the replica is behind until the next mount or "mopsfs replica sync"`))
		}
	}
	if e, ok := errors.AsType[*api.Error](syncErr); ok && e.Kind == api.Pending {
		return failure{fmt.Errorf("unmounted, and the next mount will catch up: %w", e), exitUnsettled}
	} else if syncErr != nil {
		s.printWarning(syncErr)
	}
	return nil
}
