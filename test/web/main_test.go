//go:build linux

// Package web drives the pages in Chromium, and the mount in Thunar. With
// MOPSFS_SCREENSHOTS set to a directory, it leaves pictures of them there.
package web

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/chromedp/chromedp"

	"mopsfs/test/internal/rig"
)

// markup is a name that would run a script wherever it was taken for HTML.
const markup = `<img src=x onerror="alert(1)"> & 'q' #1+%20ü.html`

// browser is the one Chromium of all tests, started by the first that needs it.
var browser context.Context

var closeBrowser = func() {}

func TestMain(m *testing.M) { rig.Main(m) }

// TestPages holds all that needs the browser, so that it can close it.
func TestPages(t *testing.T) {
	t.Cleanup(func() {
		closeBrowser()
		browser = nil
	})
	for _, test := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"Archive", testArchive}, {"Adding", testAdding}, {"Upkeep", testUpkeep}, {"Paging", testPaging}, {"Unmounted", testUnmounted},
		{"Preview", testPreview}, {"Editing", testEditing}, {"Live", testLive}, {"LiveUnmounted", testLiveUnmounted}, {"Tabs", testTabs}, {"Destroyed", testDestroyed},
		{"Tour", testTour}, {"Guest", testGuest},
		{"Verify", testVerify}, {"Sign", testSign}, {"Report", testReport}, {"DesktopEntries", testDesktopEntries},
		{"FirstRun", testFirstRun}, {"OwnerPages", testOwnerPages},
	} {
		t.Run(test.name, test.run)
	}
}

func theBrowser(t testing.TB) context.Context {
	path := rig.Tool(t, "chromium")
	if browser != nil {
		return browser
	}
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(path), chromedp.Flag("no-sandbox", os.Geteuid() == 0)}
	for _, flag := range strings.Fields("headless disable-gpu disable-quic no-first-run disable-background-networking " +
		"disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars") {
		options = append(options, chromedp.Flag(flag, true))
	}
	// In the page's own process, the text of a preview's frame can be read from its tab.
	options = append(options, chromedp.Flag("disable-features", "IsolateSandboxedIframes"))
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, _ := chromedp.NewContext(allocator)
	if err := chromedp.Do(ctx); err != nil {
		stop()
		t.Fatal(err)
	}
	browser, closeBrowser = ctx, func() {
		_ = chromedp.Cancel(ctx)
		stop()
	}
	return browser
}

// start runs a program until the test ends, and then ends all that it started.
func start(r *rig.Rig, cmd *exec.Cmd) {
	r.T.Helper()
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	r.Check(cmd.Start())
	r.T.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGTERM)
		_ = cmd.Wait()
	})
}

// firstLine starts a program and returns the first line that it prints.
func firstLine(r *rig.Rig, cmd *exec.Cmd) string {
	r.T.Helper()
	out := rig.Must(cmd.StdoutPipe())
	start(r, cmd)
	line, _ := bufio.NewReader(out).ReadString('\n')
	return strings.TrimSpace(line)
}

func linkIn(r *rig.Rig, output string) string {
	r.T.Helper()
	_, link, ok := strings.Cut(output, "open ")
	if !ok {
		r.T.Fatalf("there is no link in %q", output)
	}
	return strings.TrimSpace(link)
}

// app starts "mopsfs app" and returns its link.
func app(r *rig.Rig, args ...string) string {
	r.T.Helper()
	cmd := r.Command(r.Binary, append([]string{"app", "--no-browser"}, args...)...)
	cmd.Stderr = os.Stderr
	return linkIn(r, firstLine(r, cmd))
}

// mount mounts "store" at "m" with the pages, and returns their link.
func mount(r *rig.Rig, flags ...string) string {
	r.T.Helper()
	r.NeedFUSE()
	return linkIn(r, r.OK(append([]string{"mount", "store", "m", "--web", "127.0.0.1:0"}, flags...)...))
}

func wantIn(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, w := range words {
		if !strings.Contains(text, w) {
			t.Errorf("%q is not in %.3000s", w, text)
		}
	}
}
