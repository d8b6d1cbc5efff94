package test

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// guestPrelude gives a script a home of its own, and "api METHOD ROUTE [BODY]".
const guestPrelude = `export HOME=$PWD/homes/$(id -u) PATH=$PWD/guests:$PATH; export MOPSFS_HOME=$HOME/home; mkdir -p "$HOME"
	socket=$(getfattr --absolute-names --only-values -n user.mops.socket m 2>/dev/null) || true
	api() { curl -sS --unix-socket "$socket" -X "$1" --data-binary "${3-{\}}" "http://mopsfs/api/v1/$2"; }
`

// An office is a shared mount, with what guests need to run commands.
type office struct{ *rig.Rig }

func prepareOffice(r *rig.Rig) office {
	rig.Tool(r.T, "setfacl")
	rig.Tool(r.T, "curl")
	r.Sh(`mkdir -m 1777 homes; mkdir -m 755 guests; install -m 755 "$1" guests/mopsfs`, rig.Binary)
	return office{r}
}

func newOffice(t *testing.T) office {
	t.Parallel()
	rig.NeedRoot(t)
	return prepareOffice(rig.Mounted(t, "--allow-other"))
}

// as runs a script as a user, who is also in the group 3000 if their number is even.
func (o office) as(uid int, script string, args ...string) rig.Result {
	o.T.Helper()
	groups := map[bool]string{true: "--groups 3000", false: "--clear-groups"}[uid%2 == 0]
	return o.Try(fmt.Sprintf(`setpriv --reuid %d --regid %[1]d %s bash -e -o pipefail -c "$1" script "${@:2}"`, uid, groups), append([]string{guestPrelude + script}, args...)...)
}

const ada, bob = 2001, 2002

func to(path string) string {
	return `{"to":"` + base64.StdEncoding.EncodeToString([]byte(path)) + `"}`
}

func TestGuestsReadWhatTheKernelLetsThem(t *testing.T) {
	o := newOffice(t)
	random, script := rand.New(rand.NewPCG(1, 2)), "cd m\n"
	pick := func(of ...string) string { return of[random.IntN(len(of))] }
	set := func(path string, modes ...string) {
		script += fmt.Sprintf("chown %s:%s %s; chmod %s %[3]s\n", pick("0", "0", "2001", "2002"), pick("0", "3000", "2001"), path, pick(modes...))
		if random.IntN(2) == 0 {
			script += fmt.Sprintf("setfacl -m %s:%s,%s %s\n", pick("u:2001", "u:2002", "g:3000"), pick("-", "r", "rx", "rx"), pick("m::rx", "m::rx", "m::-", "m::x", "g:2002:x"), path)
		}
	}
	for d := range 9 {
		script += fmt.Sprintf("mkdir -p %d/sub; touch %[1]d/{,sub/}{a,b,c}\n", d)
		for _, name := range []string{"a", "b", "c", "sub/a", "sub/b", "sub/c"} {
			set(fmt.Sprintf("%d/%s", d, name), "644", "640", "604", "600", "044")
		}
		set(fmt.Sprintf("%d/sub", d), "755", "750", "711", "744")
		set(fmt.Sprint(d), "755", "755", "750", "705", "700")
	}
	o.Sh(script)
	o.Sync()
	for _, uid := range []int{ada, bob} {
		want := strings.Fields(o.as(uid, "find m -readable 2>/dev/null || true").Want(0).Out)
		var got []string
		for _, st := range rig.Lines[status.Status](t, o.as(uid, "mopsfs status --json m").Want(0).Out) {
			got = append(got, st.Path)
		}
		slices.Sort(want)
		slices.Sort(got)
		if len(want) < 8 || len(want) > 60 {
			t.Fatalf("%d names are readable, which tests little", len(want))
		}
		rig.Equal(t, "what is walked", strings.Join(got, " "), strings.Join(want, " "))
	}
}

func TestGuestsLearnNothingOfWhatIsClosed(t *testing.T) {
	o := newOffice(t)
	o.Sh(`cd m; mkdir -m 700 closed; mkdir -m 1777 pub; mkdir -m 711 pub/unlisted; install -d -o 2001 ada
		echo HIDDEN > closed/HIDDEN-open; echo HIDDEN > closed/HIDDEN-moved; echo fine > closed/HIDDEN-linked; echo HIDDEN > pub/unlisted/HIDDEN-name
		echo fine > pub/fine; ln -s ../closed pub/link
		umask 077; echo HIDDEN | tee pub/HIDDEN-file pub/HIDDEN-deleted pub/opened ada/HIDDEN-once >/dev/null; ln pub/HIDDEN-file pub/HIDDEN-hard`)
	o.as(ada, "echo fine > m/ada/notes").Want(0)
	o.Sync()
	o.Sh(`cd m; rm pub/HIDDEN-deleted ada/HIDDEN-once; echo fine > pub/opened; chmod 644 pub/opened; echo fine > closed/HIDDEN-moved; ln closed/HIDDEN-linked pub/linked`)
	o.Sync()
	o.Sh("mv m/closed/HIDDEN-moved m/pub/moved")
	o.Sync()

	out := o.as(ada, `for p in . pub ada pub/{fine,opened,moved,linked,link,unlisted} closed; do
			for op in status overview log details list; do api POST "$op?path=$p"; done
			api POST "status?path=$p" '{"proofs":true}'; api POST "list?path=$p" '{"deleted":true}'; api POST "list?path=$p" '{"search":"d"}'
		done
		for p in opened moved linked; do for v in 1 2; do api GET "file?path=pub/$p&version=$v"; done; done
		for p in . pub ada; do mopsfs export "m/$p" -o ~/x.mops.zip; unzip -p ~/x.mops.zip | tr -d '\0'; unzip -l ~/x.mops.zip; rm ~/x.mops.zip; done`).Want(0, "pub/fine", "fine\n", `"version":2`).Out
	for _, secret := range []string{"HIDDEN", base64.RawStdEncoding.EncodeToString([]byte("pub/HIDDEN"))[:12], "<Sequence", `closed/`} {
		if i := strings.Index(out, secret); i >= 0 {
			t.Errorf("a guest is told of %q: %s", secret, out[max(0, i-200):min(len(out), i+200)])
		}
	}
	o.as(ada, `api POST "list?path=pub"`).Want(0, `"total":5`)
	o.as(ada, `api POST "overview?path=."`).Want(0, `"files":5`)

	const probe = `for op in status overview log details list sync restore delete; do api POST "$op?path=$1"; done
		for route in export report file; do api GET "$route?path=$1&version=1"; done
		api POST "rename?path=$1" "$3"`
	const place = `; api PUT "file?path=$1"; api POST "rename?path=ada/notes" "$2"; api POST "restore?path=ada/notes" "$2"`
	absent := o.as(ada, probe+place, "closed/none/none", to("closed/none/none"), to("ada/x")).Want(0, "ask root").Out
	for _, path := range []string{"closed/HIDDEN-open", "closed/HIDDEN-open/x", "closed/HIDDEN-moved", "closed"} {
		rig.Equal(t, "the answers for "+path, o.as(ada, probe+place, path, to(path), to("ada/x")).Out, absent)
	}
	for _, path := range []string{"pub/HIDDEN-file", "pub/HIDDEN-hard", "pub/HIDDEN-deleted", "pub/link/HIDDEN-open", ".mops/journal", "../home"} {
		if got := o.as(ada, probe, path, "", to("ada/x")).Want(0).Out; got == "" || !strings.HasPrefix(absent, got) {
			t.Errorf("the answers for %s differ from those for nothing:\n%s", path, got)
		}
	}

	// The socket is no way around a directory above the mount.
	socket := o.as(ada, `printf %s "$socket"`).Want(0).Out
	o.Sh("setfacl -m u:2001:- .")
	o.Try(asUser("2001")+`curl -sS --unix-socket "$1" -d {} 'http://mopsfs/api/v1/log?path=pub/fine'`, socket).Want(0, `"refused"`)
	o.OK("unmount", "m")
	o.Eventually("the socket's directory is removed", func() bool { return o.Try(`test -e "$(dirname "$1")"`, socket).Code != 0 })
}

func TestARenameCannotSwapInAClosedFile(t *testing.T) {
	o := newOffice(t)
	o.Sh("install -d -o 2001 m/ada; umask 077; echo HIDDEN > m/ada/b")
	o.as(ada, "echo fine > m/ada/a").Want(0)
	o.Sync()
	digest := strings.Fields(o.Sh("sha256sum m/ada/b"))[0]
	out := o.as(ada, `(cd m/ada; until [ -e ~/stop ]; do mv a t; mv b a; mv a b; mv t a; done) &
		curl -s --unix-socket "$socket" -d '{"proofs":true}' "http://mopsfs/api/v1/{status,details}?path=ada/a&n=[1-60]" || true
		curl -s --unix-socket "$socket" "http://mopsfs/api/v1/file?path=ada/a&version=[1-4]&n=[1-15]" || true
		touch ~/stop; wait; api POST 'status?path=ada/a'`).Want(0, `"status"`).Out
	if strings.Contains(out, "HIDDEN") || strings.Contains(out, digest) {
		t.Error("a guest got the bytes or the digest of a file that they cannot read")
	}
}

func TestGuestsCommands(t *testing.T) {
	o := newOffice(t)
	o.Sh("install -d -o 2001 m/ada; install -d -m 2775 -g 3000 m/team; mkdir -m 1777 m/pub; echo one > m/pub/roots; chmod 700 store/.mops")
	o.as(ada, "mkdir m/ada/sub; echo one | tee m/ada/notes m/ada/sub/x m/pub/adas; mopsfs sync m/ada; echo two > m/ada/notes; mopsfs sync m").Want(0)

	o.as(ada, "mopsfs status m/ada/notes").Want(0, "protected", "root's trust")
	o.as(ada, "mopsfs log m/ada/notes").Want(0, "v1", "v2")
	o.as(ada, "mopsfs verify --require independent m/ada").Want(3, "your own trust")
	o.as(ada, "mopsfs export m/ada -o ~/own.mops.zip; mopsfs export m -o ~/all.mops.zip; mopsfs export m/pub -o ~/pub.asice").Want(0, "trust export")
	o.as(ada, "mopsfs trust export m > ~/roots.pem; mopsfs verify --trust ~/roots.pem --require complete ~/own.mops.zip").Want(0)
	o.as(ada, "mopsfs verify --trust ~/roots.pem ~/all.mops.zip; mopsfs verify --trust ~/roots.pem ~/pub.asice").Want(0)
	o.as(ada, "mopsfs verify --trust ~/roots.pem --require complete ~/all.mops.zip").Want(3)
	o.as(ada, "mopsfs verify --trust ~/roots.pem m/ada").Want(0, "your own trust")
	for _, command := range []string{"renew m", "fsck m", "accept m/ada", "usage m/ada", "import ~/own.mops.zip m/ada", "restore m/pub/roots --to m/ada/r"} {
		o.as(ada, "mopsfs "+command).Want(2, "ask root")
	}

	o.as(ada, "mopsfs restore m/ada/notes --version 1; rm m/ada/sub/x; mopsfs sync m/ada; mopsfs restore m/ada/sub/x; cat m/ada/notes").Want(0, "one")
	o.as(bob, `api PUT "file?path=team/new/file" bytes; api POST "rename?path=team/new/file" "$1"`, to("team/file")).Want(0)
	rig.Equal(t, "owners", o.Sh("stat -c %u:%g m/ada/notes m/team/{new,file} | xargs"), "2001:2001 2002:3000 2002:3000\n")
	o.as(bob, "mopsfs log m/team/file").Want(0, "by 2002")
	for _, request := range []string{
		`PUT "file?path=ada/x"`, `PUT "file?path=pub/adas&replace=true"`, `POST "delete?path=pub/adas"`, `POST "delete?path=ada/notes"`,
		`POST "rename?path=pub/adas" '` + to("team/x") + `'`, `POST "rename?path=team/file" '` + to("x") + `'`, `POST "restore?path=ada/notes" '{"version":2}'`,
	} {
		o.as(bob, "api "+request).Want(0, `"refused"`, "ask root")
	}
	o.as(bob, `api POST "details?path=ada/notes"`).Want(0, `"no_change":true`, `"no_restore":true`)
	o.Sh("mkdir m/ada/sub/roots; echo kept > m/ada/sub/roots/file")
	o.as(ada, `api POST "delete?path=ada/sub" '{"force":true}'; cat m/ada/sub/x`).Want(0, `"refused"`, "one")
	o.as(bob, `api POST "delete?path=team/file"; test ! -e m/team/file`).Want(0, `"names":1`)

	o.as(bob, `mopsfs app --no-browser m/team > ~/link & trap 'kill $!' EXIT; until grep -q token ~/link; do sleep 0.05; done
		link=$(cut -d ' ' -f 2 ~/link); token=${link#*token=}; page() { curl -sS -H "Authorization: Bearer ${token%%/*}" "${link%%#*}api/v1/$@"; }
		page about; page 'list?path=team' -d {}; page 'renew?path=.' -d {}`).Want(0, `"guest_of":"root"`, `"total":1`, "ask root")

	// What goes missing is told to those who could read it, also below a top that they cannot list.
	o.Sync()
	o.Sh("rm store/ada/notes; chmod 711 m")
	o.as(ada, "mopsfs status m/ada").Want(1, "missing")
}

func TestGuestsConnectionsAreCapped(t *testing.T) {
	o := newOffice(t)
	rig.Tool(t, "python3")
	o.Sh("echo bytes > m/file")
	o.Sync()
	o.as(ada, `python3 -c 'import socket, subprocess, sys
held = [socket.socket(socket.AF_UNIX) for _ in range(20)]
for s in held: s.connect(sys.argv[1])
subprocess.run("mopsfs status m/file || echo turned away; cat m/file", shell=True)' "$socket"`).Want(0, "turned away", "bytes")
	o.Eventually("the connections are given back", func() bool { return o.as(ada, "mopsfs status m/file").Code == 0 })
}

func TestAnOrdinaryUserSharesAMount(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	r := rig.New(t)
	r.NeedFUSE()
	prepareOffice(r)
	isolated(r, `echo user_allow_other > fuse.conf; mount --bind fuse.conf /etc/fuse.conf; install -d -o 65534 -m 700 private; install -d -o 65534 m
		prelude=$1; owner() { `+asUser("65534")+`bash -ec "$prelude $1"; }; guest() { `+asUser("2002")+`bash -ec "$prelude $1"; }
		owner 'mopsfs mount private/store m --allow-other'; trap 'owner "mopsfs unmount m"' EXIT
		owner 'mkdir -m 777 m/pub; echo open > m/open; (umask 077; echo closed > m/closed); mopsfs sync m'
		guest 'mopsfs status m/open; mopsfs export m -o ~/all.mops.zip; api PUT "file?path=pub/new" bytes; mopsfs sync m/pub; mopsfs log m/pub/new'
		guest 'mopsfs log m/closed || true'`, guestPrelude).Want(0, "nobody's trust", "by 2002", "ask nobody")
}
