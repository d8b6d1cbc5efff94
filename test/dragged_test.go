//go:build linux

package test

import (
	"strings"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

// stick returns a rig whose folder "stick" has files with their sidecars, and the date of those.
func stick(t *testing.T) (*rig.Rig, time.Time) {
	r := rig.Mounted(t, "--list-sidecars", "--settle", "1h")
	r.Sh("mkdir -p m/d/sub; echo a > m/d/a; echo b > m/d/sub/b; chmod 444 m/d/a; mopsfs sync m; cp -r m/d stick; sleep 1")
	return r, r.Status("m/d/a").Since
}

func TestFileKeepsTheDateOfItsProof(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "gio")
	rig.Tool(t, "rsync")
	r, since := stick(t)
	r.OK("mount", "store2", "n", "--settle", "1h")
	const file, sidecars = "stick/a", "stick/a.mops.er.xml stick/a.mops.status"
	ways := map[string]string{
		"cp":          "cp " + file + " " + sidecars + " $1",
		"cp-reversed": "cp -p " + sidecars + " " + file + " $1",
		"cp-late":     "cp " + file + " $1; mopsfs sync $1; cp -a " + sidecars + " $1",
		"cp-folder":   "cp -a stick/. $1",
		"cp-new":      "rmdir $1; cp -r stick $1",
		"exclusive":   `python3 -c 'import sys; [open(sys.argv[1]+"/"+s.name[6:], "xb").write(s.read()) for s in map(lambda n: open(n, "rb"), sys.argv[2:])]' $1 ` + file + " " + sidecars,
		"rsync":       "rsync -a stick/ $1; mopsfs sync $1; rsync -a stick/ $1",
		"rsync-early": "rsync -a " + sidecars + " $1; rsync -a " + file + " $1",
		"inplace":     "rsync -a --inplace stick/ $1",
		"gio":         "gio copy -p " + file + " " + sidecars + " $1",
		"gio-early":   "gio copy -p " + sidecars + " " + file + " $1",
		"mv":          "cp -r stick moved; mv moved/a* $1",
		"tar":         "tar cf - -C stick a a.mops.er.xml a.mops.status | tar xf - -C $1",
		"renamed":     "cp stick/a.mops.er.xml $1/p.part; cp stick/a $1/a.part; mv $1/p.part $1/a.mops.er.xml; mv $1/a.part $1/a",
	}
	for way, script := range ways {
		dir := "n/" + way
		if done := r.Try("mkdir $1; "+script+"; mopsfs sync $1", dir); done.Code != 0 || done.Err != "" {
			t.Errorf("%s: exit code %d: %s", way, done.Code, done.Err)
			continue
		}
		rig.Equal(t, "the date after "+way, r.Status(dir+"/a").Since, since)
		r.Eventually("no trace of "+way, func() bool { return !strings.Contains(r.Sh("ls -AR $1", dir), ".mops") })
	}
	rig.Equal(t, "the date in a subfolder", r.Status("n/rsync/sub/b").Since, since)
	rig.Equal(t, "versions", len(r.Versions("d/a")), 1)
	r.OK("fsck", "n")
}

func TestProofThatIsOfNoUseIsKept(t *testing.T) {
	t.Parallel()
	r, since := stick(t)
	r.Sh("mopsfs trust export > roots.pem")
	other := r.As("other")
	other.OK("mount", "store2", "n", "--settle", "20ms")
	r.Sh("cp stick/a stick/a.mops.er.xml stick/sub/b.mops.er.xml n/; cp stick/a.mops.er.xml n/c.mops.er.xml; echo c > n/c")
	for path, reason := range map[string]string{"n/a": "it is untrusted", "n/b": "no file of that name", "n/c": "other bytes"} {
		r.Eventually(reason, func() bool { return strings.Contains(r.Read(path+".mops.status"), reason) })
	}
	r.Sh("cmp n/a.mops.unused stick/a.mops.er.xml; cmp n/b.mops.er.xml stick/sub/b.mops.er.xml; cmp n/a stick/a")
	other.Sh("mopsfs unmount n; mopsfs trust add roots.pem; mopsfs mount store2 n; cp stick/sub/b n/; mopsfs sync n")
	for _, path := range []string{"n/a", "n/b"} {
		rig.Equal(t, "the date of "+path, other.Status(path).Since, since)
	}
	rig.Equal(t, "what is left", r.Sh("ls -A n"), "a\nb\nc\nc.mops.unused\n")
}
