package cli

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/cmd/mopsfs/internal/web"
)

const anyLoopbackPort = "127.0.0.1:0"

func appCommands() []command {
	return []command{{
		name: "app", operands: "[STORE | FILE]", min: 0, max: 1,
		summary: "Open the Archive, Verify and Sign pages in your browser",
		details: "With a STORE, mounted or not, or any path in one, it opens the Archive there. With a bundle or\n" +
			"another FILE it opens Verify, which like Sign needs no store. It prints a link that lets whoever\n" +
			"has it act as you, and runs until it is interrupted.",
		example: "mopsfs app ~/Archive.store\nmopsfs app contracts.mops.zip",
		setup:   setupApp,
	}}
}

func setupApp(s *session, f *pflag.FlagSet) func([]string) error {
	address := webFlags(f, anyLoopbackPort, "serve the pages at `ADDR`; port 0 takes any that is free")
	quiet := f.Bool("no-browser", false, "only print the link")
	s.policyFlag(f)
	return func(operands []string) (err error) {
		a, l := app{session: s}, launch{browser: !*quiet}
		if l.address, err = address(); err != nil {
			return err
		}
		if len(operands) > 0 {
			if l.view, err = a.open(operands[0]); err != nil {
				return err
			}
		}
		return a.run(l)
	}
}

// webFlags declares --web, and the certificate and key that go with it.
func webFlags(f *pflag.FlagSet, fallback, usage string) func() (web.Address, error) {
	var a web.Address
	f.StringVar(&a.Listen, "web", fallback, usage)
	f.StringVar(&a.Cert, "web-cert", "", "TLS certificate in a `PEM` file, which any address but loopback needs")
	f.StringVar(&a.Key, "web-key", "", "its key in a `PEM` file")
	return func() (_ web.Address, err error) {
		for _, file := range []*string{&a.Cert, &a.Key} {
			if *file != "" && a.Listen == "" {
				return a, errors.New("--web-cert and --web-key go with --web")
			} else if *file != "" && err == nil {
				*file, err = filepath.Abs(*file) // a mount's process runs elsewhere
			}
		}
		return a, err
	}
}

// open readies the app for a path, and returns the view that shows it.
func (a *app) open(path string) (view string, err error) {
	if belongsToStore(path, nil) {
		if view, err = a.openArchive([]string{path}); !errors.Is(err, errOutsideStores) {
			return view, err
		}
	}
	return a.openFile(path)
}

var errOutsideStores = errors.New("it is neither in a mopsfs mount nor in a store")

// openFile hands a file to Verify, with the record beside it if there is one.
func (a *app) openFile(path string) (view string, err error) {
	if stat, err := os.Stat(path); err != nil {
		return "", err
	} else if !stat.Mode().IsRegular() && verify.KindOf(localFile(path)) != verify.Unpacked {
		return "", fmt.Errorf("%s is neither a store that opens here nor a file to verify", path)
	}
	a.opened = []input{{filepath.Base(path), path}}
	record := path + ".mops.er.xml"
	if _, err := os.Stat(record); err == nil && !hasBundleSuffix(path) {
		a.opened = append(a.opened, input{filepath.Base(record), record})
	}
	return "verify", nil
}

// A launch says how an app is to run.
type launch struct {
	address web.Address
	view    string
	browser bool
	// unattended means that there is no terminal: output may go to a log, and
	// nobody will interrupt.
	unattended bool
}

// abandoned is how long an unattended app outlives its last page.
const abandoned = 10 * time.Minute

func (a *app) run(l launch) (err error) {
	if _, err := a.home(); err != nil {
		return err
	}
	site, err := web.Listen(l.address)
	if err != nil {
		return err
	}
	if a.release != nil {
		defer func() { err = errors.Join(err, a.release()) }()
	}
	defer site.Close()
	site.Serve(a.routes())
	go a.followPolicy(a.theHome)
	if !l.unattended {
		fmt.Fprintln(a.stdout, "open", site.Link(l.view))
	}
	if l.browser {
		if err := openBrowser(site.LaunchLink(l.view)); err != nil && l.unattended {
			return err
		} else if err != nil {
			a.printWarning(err)
		}
	}
	for !l.unattended || site.Idle() < abandoned {
		select {
		case <-a.ctx.Done():
			return nil
		case <-time.After(time.Minute):
		}
	}
	return nil
}

func openBrowser(link string) error {
	cmd := exec.Command("xdg-open", link)
	switch runtime.GOOS {
	case "darwin":
		cmd = exec.Command("open", link)
	case "windows":
		cmd = exec.Command("rundll32", "url.dll,FileProtocolHandler", link)
	}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("no browser could be started: %w", err)
	}
	go func() { _ = cmd.Wait() }() // it may last as long as the browser
	return nil
}
