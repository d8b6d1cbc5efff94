//go:build linux

package verifier

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/chromedp/chromedp"
	"golang.org/x/net/websocket"

	"mopsfs/test/internal/rig"
)

// A browser has one tab, and closes when its test ends.
type browser interface {
	navigate(url string)
	evaluate(expression string) string // which must give a string
	setFiles(selector string, paths []string)
	screenshot(width int) []byte
}

// deadPort returns a port on loopback on which nothing listens. As a proxy, it keeps
// a browser from any network.
func deadPort() int {
	l := rig.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = l.Close() }()
	return l.Addr().(*net.TCPAddr).Port
}

type chromium struct {
	*rig.Rig
	ctx context.Context
}

func startChromium(r *rig.Rig) browser {
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(rig.Tool(r.T, "chromium")), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("proxy-server", fmt.Sprint("127.0.0.1:", deadPort())),
	}
	for _, flag := range strings.Fields("headless disable-gpu disable-quic no-first-run disable-background-networking " +
		"disable-component-update disable-sync disable-dev-shm-usage hide-scrollbars") {
		options = append(options, chromedp.Flag(flag, true))
	}
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, _ := chromedp.NewContext(allocator)
	r.T.Cleanup(func() {
		_ = chromedp.Cancel(ctx)
		stop()
	})
	r.Check(chromedp.Do(ctx))
	return chromium{r, ctx}
}

func (c chromium) navigate(url string) { c.Check(chromedp.Do(c.ctx, chromedp.Navigate(url))) }

func (c chromium) evaluate(expression string) string {
	c.T.Helper()
	value, err := chromedp.Run(c.ctx, chromedp.Evaluate[string](expression))
	c.Check(err)
	return value
}

func (c chromium) setFiles(selector string, paths []string) {
	c.Check(chromedp.Do(c.ctx, chromedp.SetUploadFiles(chromedp.CSS(selector), paths)))
}

func (c chromium) screenshot(width int) []byte {
	c.Check(chromedp.Do(c.ctx, chromedp.EmulateViewport(int64(width), 760)))
	return rig.Must(chromedp.Run(c.ctx, chromedp.FullScreenshot(100)))
}

// firefox is driven by WebDriver BiDi.
type firefox struct {
	*rig.Rig
	socket *websocket.Conn
	calls  int
	tab    string
}

// firefoxOffline has Firefox ask for nothing, and sends the rest to a dead proxy.
const firefoxOffline = `network.proxy.type 1
network.proxy.http "127.0.0.1"
network.proxy.http_port PORT
network.proxy.ssl "127.0.0.1"
network.proxy.ssl_port PORT
network.proxy.failover_direct false
network.proxy.allow_bypass false
network.dns.disabled true
network.dns.disablePrefetch true
network.trr.mode 5
network.captive-portal-service.enabled false
network.connectivity-service.enabled false
services.settings.server "data:,#remote-settings-dummy/v1"
app.normandy.enabled false
app.update.disabledForTesting true
browser.region.network.url ""
browser.safebrowsing.malware.enabled false
browser.safebrowsing.phishing.enabled false
browser.newtabpage.enabled false
browser.startup.page 0
datareporting.policy.dataSubmissionEnabled false
datareporting.healthreport.uploadEnabled false
dom.push.connection.enabled false
extensions.update.enabled false
extensions.getAddons.cache.enabled false
media.gmp-manager.updateEnabled false`

// object is a JSON object of the protocol.
type object map[string]any

func startFirefox(r *rig.Rig) browser {
	const origin = "http://127.0.0.1"
	var preferences strings.Builder
	for line := range strings.Lines(strings.ReplaceAll(firefoxOffline, "PORT", fmt.Sprint(deadPort()))) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), " ")
		fmt.Fprintf(&preferences, "user_pref(%q, %s);\n", name, value)
	}
	preferences.WriteString(`user_pref("print.enabled", false);`) // nobody is there to close the dialog
	r.Check(os.Mkdir(r.Path("profile"), 0o700))
	r.Write("profile/user.js", preferences.String())
	cmd := r.With("MOZ_DISABLE_NONLOCAL_CONNECTIONS=1", "MOZ_CRASHREPORTER_DISABLE=1").Command(rig.Tool(r.T, "firefox-esr"),
		"--headless", "--no-remote", "--profile", r.Path("profile"), "--remote-debugging-port", "0", "--remote-allow-origins", origin)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	log := rig.Must(cmd.StderrPipe())
	r.Check(cmd.Start())
	r.T.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
	})
	var address, said string
	for lines := bufio.NewScanner(log); address == "" && lines.Scan(); said += lines.Text() + "\n" {
		_, address, _ = strings.Cut(lines.Text(), "WebDriver BiDi listening on ")
	}
	if address == "" {
		r.T.Fatalf("Firefox did not start:\n%s", said)
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()

	f := &firefox{Rig: r, socket: rig.Must(websocket.Dial(address+"/session", "", origin))}
	f.call("session.new", object{"capabilities": object{}})
	f.tab = f.call("browsingContext.create", object{"type": "tab"}).Context
	return f
}

// A result has the fields of all the results that are read here.
type result struct {
	Context, Data    string
	Result           struct{ Value, SharedID json.RawMessage }
	ExceptionDetails *struct{ Text string }
}

func (f *firefox) call(method string, params object) result {
	f.T.Helper()
	f.calls++
	f.Check(websocket.JSON.Send(f.socket, object{"id": f.calls, "method": method, "params": params}))
	var reply struct {
		Error, Message string
		Result         result
	}
	f.Check(websocket.JSON.Receive(f.socket, &reply)) // no events were asked for
	if reply.Error != "" || reply.Result.ExceptionDetails != nil {
		f.T.Fatalf("%s %v: %s %s %v", method, params, reply.Error, reply.Message, reply.Result.ExceptionDetails)
	}
	return reply.Result
}

func (f *firefox) navigate(url string) {
	f.call("browsingContext.navigate", object{"context": f.tab, "url": url, "wait": "complete"})
}

func (f *firefox) script(expression string) result {
	return f.call("script.evaluate", object{"expression": expression, "target": object{"context": f.tab}, "awaitPromise": false})
}

func (f *firefox) evaluate(expression string) (value string) {
	f.T.Helper()
	f.Check(json.Unmarshal(f.script(expression).Result.Value, &value))
	return value
}

func (f *firefox) setFiles(selector string, paths []string) {
	element := f.script(fmt.Sprintf("document.querySelector(%q)", selector)).Result.SharedID
	f.call("input.setFiles", object{"context": f.tab, "element": object{"sharedId": element}, "files": paths})
}

func (f *firefox) screenshot(width int) []byte {
	f.call("browsingContext.setViewport", object{"context": f.tab, "viewport": object{"width": width, "height": 760}})
	return rig.Must(base64.StdEncoding.DecodeString(f.call("browsingContext.captureScreenshot", object{"context": f.tab, "origin": "document"}).Data))
}
