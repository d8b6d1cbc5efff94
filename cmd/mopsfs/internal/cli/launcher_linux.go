package cli

import (
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/launcher"
)

func launcherCommands() []command {
	return []command{{
		name:    "launcher",
		summary: "Make archives and look after them, in your browser",
		details: "This is the entry in the applications menu. Its pages answer to your own programs alone. It ends ten\n" +
			"minutes after they are closed, and what it has mounted stays so.",
		example: "mopsfs launcher",
		setup:   setupLauncher,
	}}
}

func setupLauncher(s *session, f *pflag.FlagSet) func([]string) error {
	login := f.Bool("login", false, "mount the archives that are marked for login, and open the page only if one fails")
	quiet := f.Bool("no-browser", false, "print the link, and run until interrupted; with --login, serve no page")
	return func([]string) (err error) {
		l, err := s.newLauncher()
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, l.Close()) }()
		interrupted := l.Recover()
		if *login {
			err := l.MountForLogin()
			if *quiet || err == nil && !interrupted {
				return err
			}
		}
		site, err := l.Site()
		if err != nil {
			return err
		}
		if *quiet {
			fmt.Fprintln(s.stdout, "open", site.Link("archives"))
			<-s.ctx.Done()
			return nil
		}
		if err := openBrowser(site.LaunchLink("archives")); err != nil {
			return err
		}
		l.AwaitIdle(s.ctx, abandoned)
		return nil
	}
}

func (s *session) newLauncher() (*launcher.Launcher, error) {
	home, homeErr := s.home()
	program, programErr := os.Executable()
	if err := errors.Join(homeErr, programErr); err != nil {
		return nil, err
	}
	return launcher.New(launcher.Config{
		Home: home, Program: program,
		Borrow: func(path string) launcher.Store {
			store := s.borrowStore(path)
			return launcher.Store{Handler: store, Release: store.release}
		},
		Routes: func(owner http.Handler, name string, store http.Handler) http.Handler {
			return app{session: s, owner: owner, name: name, store: store}.routes()
		},
	}), nil
}
