package test

import (
	"errors"
	"io"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/info/text"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

var sidecars = []string{
	"a.mops.status", "a.mops.er.xml", ".mops/status", ".mops/status.json", ".mops/history", ".mops/evidence.er.xml",
	".mops/files/a/status", ".mops/files/a/status.json", ".mops/files/a/evidence.er.xml", ".mops/files/a/evidence.ers",
	".mops/files/a/signature.p7s", ".mops/files/a/versions/1", ".mops/files/a/versions/1.mops.er.xml", ".mops/deleted/b/status",
	".mops/folder.mops.zip", ".mops/files/a/export.mops.zip", ".mops/deleted/b/export.mops.zip",
}

func TestSidecarsComeOutWhole(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "gio")
	rig.Tool(t, "rsync")
	r := rig.Mounted(t)
	r.Sh("echo a > m/a; echo b > m/b; mopsfs sync m; rm m/b; mopsfs sync m")
	copies := func(name string) {
		t.Helper()
		r.Sh(`rm -rf out; mkdir out; cd out; f=../m/$1
			tar cf - -C ../m "$1" | tar xOf - > tar; cat "$f" > cat; cp "$f" cp; rsync "$f" rsync; gio copy "$f" gio; cp "$f" ../m/copy~`, name)
		want := r.Read("m/" + name)
		for _, how := range []string{"out/tar", "out/cat", "out/cp", "out/rsync", "out/gio", "m/copy~"} {
			rig.Equal(t, name+" as "+how, r.Read(how), want)
		}
		r.Sh("rm -f m/copy~")
	}
	for _, name := range sidecars {
		before := rig.Must(os.Stat(r.Path("m/" + name)))
		rig.Equal(t, "size of "+name, before.Size(), int64(len(r.Read("m/"+name))))
		copies(name)
		rig.Equal(t, "time of "+name, rig.Must(os.Stat(r.Path("m/"+name))).ModTime(), before.ModTime())
	}
	// Here stat, which reads no file, cannot know what the open will find.
	r.Sh("echo A > store/a")
	copies("a.mops.status")
	r.Write("m/new", "pending")
	copies("new.mops.er.xml")
}

func TestSidecarsAreFrozenPerOpen(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h")
	r.Save("a", "a")
	want := r.Read("m/a.mops.status")
	f := rig.Must(os.Open(r.Path("m/a.mops.status")))
	defer func() { r.Check(f.Close()) }()
	r.Write("m/a", "changed")
	if now := r.Read("m/a.mops.status"); now == want {
		t.Error("a new open gives the old status")
	}
	rig.Equal(t, "size", rig.Must(f.Stat()).Size(), int64(len(want)))
	rig.Equal(t, "content", string(rig.Must(io.ReadAll(f))), want)
}

func TestSidecarsCannotBeMadeOrChanged(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "a")
	rig.Equal(t, "listing", r.Sh("ls -A m"), "a\n")
	for _, name := range []string{"a.mops.status", "a.mops.er.xml", "none.mops.status", "none.mops.er.xml", ".mops/new"} {
		path := r.Path("m/" + name)
		for what, err := range map[string]error{"write": os.WriteFile(path, []byte("other"), 0o666), "rename": unix.Rename(r.Path("m/a"), path)} {
			if !errors.Is(err, unix.EPERM) {
				t.Errorf("%s to %s: %v, want EPERM", what, name, err)
			}
		}
	}
	r.Try("mkdir m/x.mops.status").Want(1, "not permitted")
	r.Try("ln -s a m/x.mops.er.xml").Want(1, "not permitted")
	r.Try("rm -f m/a.mops.status").Want(1, "not permitted")
	r.Try("rm -f m/.mops/files/a/versions/1").Want(1, "not permitted")
	r.Try("mkdir m/d; mv -T m/d m/.mops").Want(1, "not permitted")
	r.Sh(`for p in m/.mops m/a.mops.status m/.mops/files; do test $(stat -f -c %b $p) = $(stat -f -c %b store); done`)
}

func TestSidecarsListed(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--list-sidecars")
	r.Sh("mkdir -p m/d/e m/f; echo a > m/d/a; echo b > m/d/e/b; echo c > m/d/c~; echo x > m/f/x; ln -s a m/d/l; echo > m/d/$1; mopsfs sync m", strings.Repeat("n", 255))
	r.Try("ls -lR m").Want(0, " a.mops.status", " a.mops.er.xml", " c~.mops.status")
	r.Sh("cp -r m/d out; mopsfs verify --record out/a.mops.er.xml out/a; tar cf out.tar m/d; rm -r m/d")
	r.Sh("rm m/f/*; rmdir m/f") // the shell sorts each file before its sidecars
	rig.Equal(t, "left", r.Sh("ls -A m"), "")
}

func TestOddNamesStayOneValue(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "xmllint")
	r := rig.Mounted(t, "--strict")
	names := []string{
		"line\nstate: protected", `"quoted" 'and' \ %41 +`, "<b>&amp;<b>]]>", "bell\a\x01\x1b[2J\r", "caf\xe9 \xff\xfe", " space ",
		"-rf", "\u202egpj.exe", strings.Repeat("é", 127) + "x",
	}
	for _, name := range names {
		r.Write("m/"+name+"/"+name, name)
	}
	r.Sync()
	all := rig.Lines[status.Status](t, r.OK("verify", "--json", "m"))
	rig.Equal(t, "JSON lines", len(all), 1+2*len(names))
	for _, name := range names {
		path := "m/" + name + "/" + name
		rig.Equal(t, "path in JSON", r.Status(path).Path, path)
		rig.Equal(t, "path in the log", r.Log(path)[0].Path, path)
		rig.Equal(t, "lines of history", strings.Count(r.Read("m/"+name+"/.mops/history")+r.OK("log", path), "\n"), 2)
		lines := strings.Split(r.Read(path+".mops.status"), "\n")
		rig.Equal(t, "path in the status", lines[1], "path: "+text.Line(name+"/"+name))
		for _, xml := range []string{path + ".mops.er.xml", "m/" + name + "/.mops/evidence.er.xml"} {
			r.Sh(`xmllint --noout - < "$1"`, xml)
			rig.Equal(t, "name in the XML", rig.Must(evidence.ParseXML([]byte(r.Read(xml)))).Records[0].Name, name)
		}
		r.Write("store/"+name+"/"+name, "changed")
		r.Try(`cat "$1"`, path).Want(1) // which the daemon logs
	}
	report := r.Run("verify", "m").Want(1).Out
	rig.Equal(t, "lines of the report", strings.Count(report, "\n"), len(names)+2) // with the counts and the dates
	log := r.DaemonLog()
	rig.Equal(t, "lines of the daemon's log", strings.Count(log, "\n"), 2*len(names)+1)
	if strings.ContainsAny(report+log, "\x1b\r\a\u202e") {
		t.Errorf("control characters got through:\n%q", report+log)
	}
}
