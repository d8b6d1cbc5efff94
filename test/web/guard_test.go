//go:build linux

package web

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

// A caller uses the API of a server that the test has started.
type caller struct {
	*rig.Rig
	client      *http.Client
	base, token string
}

func callerOf(r *rig.Rig, link string) caller {
	base, rest, _ := strings.Cut(link, "/#token=")
	token, _, _ := strings.Cut(rest, "/")
	return caller{r, &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}, base, token}
}

// ask makes a request, with headers as names and values, and wants a status code.
func (c caller) ask(code int, method, route, body string, headers ...string) (http.Header, string) {
	c.T.Helper()
	request := rig.Must(http.NewRequest(method, c.base+route, strings.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+c.token)
	for ; len(headers) > 0; headers = headers[2:] {
		request.Header.Set(headers[0], headers[1])
	}
	request.Host = request.Header.Get("Host")
	response, err := c.client.Do(request)
	c.Check(err)
	defer func() { _ = response.Body.Close() }()
	text := string(rig.Must(io.ReadAll(response.Body)))
	if response.StatusCode != code {
		c.T.Errorf("%s %s: got %d, want %d: %s", method, route, response.StatusCode, code, text)
	}
	return response.Header, text
}

func TestGuards(t *testing.T) {
	r := rig.New(t)
	c := callerOf(r, mount(r))
	r.Save("a.svg", "<svg/>")
	const status, file = "/api/v1/status?path=.", "/api/v1/file?path=a.svg&version=1"
	c.ask(200, "POST", status, "{}", "Origin", c.base)
	c.ask(401, "POST", status, "{}", "Authorization", "")
	c.ask(401, "GET", file, "", "Authorization", "Bearer "+c.token[1:])
	c.ask(401, "POST", "/api/v1/ticket?for="+url.QueryEscape(file), "", "Authorization", "")
	c.ask(403, "POST", status, "{}", "Origin", "http://other.test")
	c.ask(403, "POST", status, "{}", "Origin", "null")
	c.ask(403, "GET", "/", "", "Host", "other.test")

	header, _ := c.ask(200, "GET", "/", "")
	wantIn(t, header.Get("Content-Security-Policy"), "default-src 'none'", "script-src 'self' 'sha256-", "frame-ancestors 'none'")
	header, _ = c.ask(200, "GET", file, "")
	wantIn(t, fmt.Sprint(header), "attachment", "application/octet-stream", "nosniff", "sandbox")

	var ticket struct{ Link string }
	_, text := c.ask(200, "POST", "/api/v1/ticket?for="+url.QueryEscape(file), "")
	r.Check(json.Unmarshal([]byte(text), &ticket))
	c.ask(200, "GET", ticket.Link, "", "Authorization", "")
	c.ask(410, "GET", ticket.Link, "")

	own := quoted(c.base) // so that a guard which failed would reach only this server
	for _, options := range []string{
		`{"files":["YQ=="]}`, `{"FILES":["YQ=="]}`, `{"trust":{"policy":` + quoted(r.Path("policy")) + `}}`, `{"notary":` + own + `}`, `{"log":` + own + `}`,
	} {
		c.ask(400, "POST", "/api/v1/import?path=.", options)
	}
	form := "--b\r\nContent-Disposition: form-data; name=%s\r\n\r\n" + r.Path("store/a.svg") + "\r\n--b--\r\n"
	for field, want := range map[string]string{"policy": "only a built-in policy", "bundle": "nothing to verify"} {
		_, text = c.ask(200, "POST", "/api/v1/verify", fmt.Sprintf(form, field), "Content-Type", "multipart/form-data; boundary=b")
		wantIn(t, text, want)
	}
	for _, path := range []string{"../outside", ".mops/x", "a.svg.mops.status", "a.svg/x", "."} {
		_, text = c.ask(200, "PUT", "/api/v1/file?replace=true&path="+url.QueryEscape(path), "x")
		wantIn(t, text, `"error"`)
	}
	r.Write("store/a.svg", "<svg/>!")
	c.ask(409, "GET", file, "")
	rig.Equal(t, "the token is in the log", strings.Contains(r.DaemonLog(), c.token), false)
}

func TestUploadsLoseNothing(t *testing.T) {
	r := rig.New(t)
	c := callerOf(r, mount(r, "--settle", "1h"))
	r.Save("a", "whole")
	for _, path := range []string{"a", "new", "dir/new"} {
		conn := rig.Must(net.Dial("tcp", strings.TrimPrefix(c.base, "http://"))).(*net.TCPConn)
		fmt.Fprintf(conn, "PUT /api/v1/file?replace=true&path=%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nContent-Length: 99\r\n\r\nhalf", path, c.token)
		r.Check(conn.CloseWrite())
		wantIn(t, string(rig.Must(io.ReadAll(conn))), `"error"`)
		r.Check(conn.Close())
	}
	rig.Equal(t, "after uploads that were cut short", r.Sh("ls -A store; cat m/a"), ".mops\na\nwhole")

	r.Write("m/a", "not attested yet")
	c.ask(200, "PUT", "/api/v1/file?replace=true&path=a", "uploaded")
	r.Sync()
	rig.Equal(t, "versions", strings.Join(r.Versions("a"), "|"), "whole|not attested yet|uploaded")
	r.Write("m/notes~", "never attested")
	_, text := c.ask(200, "PUT", "/api/v1/file?replace=true&path=notes~", "uploaded")
	wantIn(t, text, "would lose its bytes")

	r.OK("unmount", "m")
	_, text = callerOf(r, mount(r, "--read-only")).ask(200, "PUT", "/api/v1/file?path=b", "b")
	wantIn(t, text, "read-only")
}

func TestTLS(t *testing.T) {
	r := rig.New(t)
	r.NeedFUSE()
	for _, address := range []string{"0.0.0.0:0", ":0"} {
		r.Run("mount", "store", "m", "--web", address).Refused("needs TLS")
	}
	rig.Tool(t, "openssl")
	r.Sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out cert.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1`)
	c, roots := callerOf(r, mount(r, "--web-cert", "cert.pem", "--web-key", "key.pem")), x509.NewCertPool()
	roots.AppendCertsFromPEM([]byte(r.Read("cert.pem")))
	c.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}
	wantIn(t, c.base, "https://127.0.0.1:")
	c.ask(200, "GET", "/api/v1/about", "", "Origin", c.base)
	c.ask(403, "GET", "/api/v1/about", "", "Host", "other.test")
}
