//go:build linux

package web

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

// An owner asks of a launcher what its pages would.
type owner struct {
	*rig.Rig
	link    string
	process *exec.Cmd
}

func launcher(r *rig.Rig) owner {
	r.T.Helper()
	r.NeedFUSE()
	r = withBrowserStandIn(r)
	cmd := r.Command(r.Binary, "launcher", "--no-browser")
	cmd.Stderr = os.Stderr
	return owner{r, linkIn(r, firstLine(r, cmd)), cmd}
}

type options map[string]any

// ask returns the status code and the answer. Without options it is a GET.
func (o owner) ask(route string, in options) (int, string) {
	o.T.Helper()
	base, rest, _ := strings.Cut(o.link, "#token=")
	token, _, _ := strings.Cut(rest, "/")
	method := http.MethodGet
	if in != nil {
		method = http.MethodPost
	}
	request := rig.Must(http.NewRequest(method, base+"api/v1/"+route, bytes.NewReader(rig.Must(json.Marshal(in)))))
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	o.Check(err)
	defer func() { _ = response.Body.Close() }()
	return response.StatusCode, string(rig.Must(io.ReadAll(response.Body)))
}

// adopting returns a plan for a folder, with further options.
func (o owner) adopting(folder string, more options) options {
	plan := options{"adopt": true, "folder": []byte(o.Path(folder)), "owner": "Ada", "at_login": true}
	for key, value := range more {
		plan[key] = value
	}
	return plan
}

// make carries out a plan, and returns how that ended.
func (o owner) make(plan options) (end string) {
	o.T.Helper()
	if code, answer := o.ask("launcher/make", plan); code != http.StatusOK {
		o.T.Fatal(answer)
	}
	o.Eventually("it has ended", func() bool {
		_, end = o.ask("launcher/making", nil)
		return !strings.Contains(end, `"doing"`)
	})
	return end
}

const (
	fillFolder = `mkdir -p user/Files/sub user/Stick; echo a > user/Files/a; echo b > user/Files/sub/b; echo c > user/Files/.hidden; ln -s a user/Files/link`
	readFolder = `cd "$1"; find . -name .mops -prune -o -printf '%p %y\n' | sort; cat a sub/b .hidden`
	// All that is in the user's folder. The one for autostart may stay, empty.
	readAll = `find user ! -path user/.config ! -path user/.config/autostart | sort`
)

func TestFailedFirstRunLeavesNothing(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	var asked atomic.Int64
	dead := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		http.Error(w, "closed", http.StatusServiceUnavailable)
	}))
	defer dead.Close()
	r.Sh(fillFolder + `; mkdir -p user/Proofs/x user/Taken user/Taken.store user/Stick/Files.copy; touch user/Proofs/x/a.mops.er.xml user/Stick/Files.copy/x
		MOPSFS_HOME=tsa-home mopsfs ca config --name TSA; MOPSFS_HOME=tsa-home mopsfs trust export > tsa.pem`)
	o := launcher(r.With("HTTP_PROXY="+dead.URL, "HTTPS_PROXY="+dead.URL))
	before, files := r.Sh(readAll), r.Sh(readFolder, "user/Files")
	fails := func(plan options, cause string) {
		t.Helper()
		wantIn(t, o.make(plan), `"error"`, cause)
		rig.Equal(t, "after "+cause, r.Sh(readAll), before)
		_, list := o.ask("launcher/archives", nil)
		rig.Equal(t, "the list after "+cause, list, "[]\n")
	}
	in := func(folder string) options { return options{"folder": []byte(r.Path(folder)), "passphrase": "secret"} }
	fails(o.adopting("user", options{"adopt": false, "name": "Files"}), "the name is in use")
	fails(o.adopting("user", options{"adopt": false, "name": "../x"}), "slash")
	fails(o.adopting("user", nil), "holds your settings")
	fails(o.adopting("user/Taken", nil), "Taken.store is in use")
	fails(o.adopting("user/Proofs", nil), "would hide it")
	fails(o.adopting("user/Files", options{"owner": "a\nb"}), "on one line")
	fails(o.adopting("user/Files", options{"replica": in("user/Unplugged")}), "Unplugged is not there")
	fails(o.adopting("user/Files", options{"replica": in("user/Stick")}), "Files.copy is in use")
	fails(o.adopting("user/Files", options{"replica": in("user/Files/sub")}), "part of the archive")
	fails(o.adopting("user/Files", options{"backup": in("user/Files")}), "part of the archive")
	rig.Equal(t, "requests to authorities that were not chosen", asked.Load(), 0)
	fails(o.adopting("user/Files", options{"time": options{"authority": dead.URL, "roots": []byte(r.Read("tsa.pem"))}}), "no independent timestamp")
	fails(o.adopting("user/Files", options{"time": options{"authority": "public"}}), "no public authority gave") // through the proxy, which forwards nothing
	rig.Equal(t, "the dead authority's root is trusted", strings.Contains(r.OK("trust", "list"), "added"), false)

	if os.Geteuid() == 0 {
		r.Sh("mkdir full locked; mount -t tmpfs -o size=1m none full; mount -t tmpfs -o ro none locked")
		fails(o.adopting("full", options{"adopt": false, "name": "A"}), "too full")
		fails(o.adopting("locked", options{"adopt": false, "name": "A"}), "read-only file system")
		fails(o.adopting("full", nil), "a whole disk")
	} else {
		r.Sh("mkdir -m 555 locked")
		fails(o.adopting("locked", options{"adopt": false, "name": "A"}), "permission denied")
		fails(o.adopting("locked", nil), "permission denied")
	}

	// A mount fails late, with its store made, if its socket's name is taken.
	for _, store := range []string{"Files.store", "New.store"} {
		r.Write(fmt.Sprintf("home/run/%.8x.sock/x", sha256.Sum256([]byte(r.Path("user/"+store)))), "")
	}
	fails(o.adopting("user/Files", nil), "address already in use")
	fails(o.adopting("user", options{"adopt": false, "name": "New"}), "address already in use")
	wantIn(t, r.OK("ca", "config"), "name: none")

	r.Sh("rm -r home/run/*.sock")
	wantIn(t, o.make(o.adopting("user/Files", nil)), `"archive"`)
	rig.Equal(t, "the adopted files", r.Sh(readFolder, "user/Files"), files)
	r.Sh("mopsfs sync user/Files; mopsfs verify user/Files")
	rig.Equal(t, "signer", r.Status("user/Files/a").Signer, "Ada")
	wantIn(t, o.make(o.adopting("user/Files", nil)), "in your list of archives already")
}

func TestKilledFirstRunIsTakenUp(t *testing.T) {
	t.Parallel()
	for _, seen := range []string{"home/archives.json", "user/Files.store", "user/Files.store/.mops"} {
		r := rig.New(t)
		r.Sh(fillFolder)
		files, o := r.Sh(readFolder, "user/Files"), launcher(r)
		o.ask("launcher/make", o.adopting("user/Files", nil))
		for deadline := time.Now().Add(time.Minute); syscall.Access(r.Path(seen), 0) != nil && time.Now().Before(deadline); {
			time.Sleep(100 * time.Microsecond)
		}
		r.Check(syscall.Kill(-o.process.Process.Pid, syscall.SIGKILL))
		_, _ = o.process.Process.Wait()
		r.Kill()
		r.OK("launcher", "--login", "--no-browser")
		rig.Equal(t, "the files, once "+seen+" was there", r.Sh(readFolder, "user/Files"), files)
		r.Sh("test ! -e user/Files.store || { mopsfs sync user/Files; mopsfs verify user/Files; }")
	}
}

func TestLoginNeverMakesAStore(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh(fillFolder)
	first, second := launcher(r), launcher(r)
	end := struct{ Archive string }{}
	r.Check(json.Unmarshal([]byte(first.make(first.adopting("user/Files", nil))), &end))
	_, list := second.ask("launcher/archives", nil)
	wantIn(t, list, `"condition":"mounted"`)
	second.ask("launcher/archives/"+end.Archive+"/unmount", options{})
	r.Sh("mv user/Files.store user/Moved.store")
	r.Run("launcher", "--login", "--no-browser").Refused("Files.store is not there")
	second.ask("launcher/archives/"+end.Archive+"/forget", options{})
	rig.Equal(t, "left behind", r.Sh("ls user/.config/autostart; test ! -e user/Files.store"), "")

	wantIn(t, second.make(second.adopting("user/Moved.store", nil)), `"archive"`)
	r.OK("verify", "user/Moved/a")
}

func TestOwnerPowersAreTheLaunchersAlone(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	handedOut := owner{Rig: r, link: mount(r)}
	for _, route := range []string{"launcher/archives", "launcher/folders", "launcher/trust"} {
		code, _ := handedOut.ask(route, nil)
		rig.Equal(t, route+" over mount --web", code, http.StatusNotFound)
	}
	o := launcher(r)
	stale := owner{Rig: r, link: strings.Replace(o.link, "token=", "token=X", 1)}
	code, _ := stale.ask("launcher/archives", nil)
	rig.Equal(t, "without the token", code, http.StatusUnauthorized)

	// The link that starts the browser is on a command line, where others can read it.
	rig.NeedRoot(t)
	rig.Tool(t, "python3")
	start(o.Rig, o.Command(r.Binary, "launcher"))
	r.Eventually("a link is opened", func() bool { return syscall.Access(r.Path("link"), 0) == nil })
	const follow = `/usr/bin/python3 -c 'import sys, urllib.request as u; print(u.urlopen(sys.argv[1]).url)' "$(cat link)"`
	r.Try("setpriv --reuid 2001 --regid 2001 --clear-groups "+follow).Want(1, "in do_open") // it is hung up on, before or after its request
	r.Try(follow).Want(0, "#token=")
}
