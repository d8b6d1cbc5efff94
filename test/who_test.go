package test

import (
	"fmt"
	"strings"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// wantUsers wants a path's history to be these events, each as "OP USER".
func wantUsers(r *rig.Rig, path string, want ...string) {
	r.T.Helper()
	var got []string
	for _, e := range r.Log(path) {
		if strings.HasSuffix(path, e.Path) {
			got = append(got, strings.TrimSpace(fmt.Sprint(e.Op, " ", e.User)))
		}
	}
	rig.Equal(r.T, "who changed "+path, strings.Join(got, "; "), strings.Join(want, "; "))
}

// shared mounts a store with a directory that all may change, and returns what runs
// a script there as a user.
func shared(t *testing.T) (*rig.Rig, func(user, script string)) {
	t.Parallel()
	rig.NeedRoot(t)
	r := rig.Mounted(t, "--allow-other", "--settle", "1h")
	r.Sh("mkdir -m 777 m/d")
	return r, func(user, script string) { r.Sh(asUser(user)+`bash -ec "umask 0; cd m/d; $1"`, script) }
}

func TestLogNamesWhoMadeEachChange(t *testing.T) {
	r, as := shared(t)
	as("2001", "for f in a b c joint whole purged; do echo one >$f; done; echo one >passed~")
	as("2002", "echo two >>joint; echo two >whole; mv passed~ passed")
	r.Sh("echo stray >store/d/found; mopsfs sync m")
	as("2002", "echo two >>a; mv b moved; rm c; ln -s a link")
	r.Sh("mopsfs sync m; mopsfs restore m/d/c; mopsfs hold m/d/a; mopsfs purge --yes m/d/purged")
	r.Sh("mopsfs unmount m; rm -r store/.mops/index; mopsfs hold --release store/d/a")
	for path, want := range map[string][]string{
		"a": {"added 2001", "replaced 2002", "noted root", "noted root"}, "b": {"added 2001", "removed 2002"}, "moved": {"added 2002"},
		"c": {"added 2001", "removed 2002", "added root"}, "link": {"added 2002"}, "found": {"added"},
		"joint": {"added 2001, 2002"}, "passed": {"added 2001, 2002"}, "whole": {"added 2002"},
		"purged": {"added 2001", "removed root", "noted root"},
	} {
		wantUsers(r, "store/d/"+path, want...)
	}
	r.Run("log", "store/d/link").Want(0, "by 2002")
}

func TestUsersSurviveACrash(t *testing.T) {
	r, as := shared(t)
	as("2001", "for f in a b c; do echo one >$f; done")
	r.Sync()
	as("2002", "echo two >>a; mv b moved; rm c; echo new >new; echo new >lost")
	r.Kill()
	r.Sh("rm store/d/lost; echo stray >store/d/found")
	r.Mount()
	r.Sync()
	for path, want := range map[string][]string{
		"a": {"added 2001", "replaced 2002"}, "b": {"added 2001", "removed 2002"}, "moved": {"added 2002"},
		"c": {"added 2001", "removed 2002"}, "new": {"added 2002"}, "found": {"added"},
	} {
		wantUsers(r, "m/d/"+path, want...)
	}
	rig.Equal(t, "the sidecar", strings.Contains(r.Read("m/d/.mops/history"), "by 2002"), true)
}

func TestExportsShowUsersOnlyWhenAsked(t *testing.T) {
	r, as := shared(t)
	as("20011002", "echo one >a")
	r.Sh("mopsfs sync m; mopsfs export m/d -o plain.mops.zip; mopsfs export --users m/d -o users.mops.zip")
	r.Run("export", "--users", "m/d/a", "-o", "file.mops.zip").Refused("export that")
	evidence := r.Sh("unzip -p plain.mops.zip; cat m/d/.mops/evidence.er.xml m/d/a.mops.er.xml; mopsfs verify --json plain.mops.zip")
	rig.Equal(t, "a plain export names the user", strings.Contains(evidence, "20011002") || strings.Contains(evidence, "<User"), false)
	verdicts := rig.Lines[status.Status](t, r.OK("verify", "--json", "users.mops.zip"))
	rig.Equal(t, "the user", verdicts[1].User, "20011002")
	r.Run("verify", "users.mops.zip").Want(0, "(by 20011002)")
	rig.Equal(t, "an untrusted bundle shows the user", strings.Contains(r.As("stranger").Run("verify", "--json", "users.mops.zip").Out, "20011002"), false)

	r.Sh(`mkdir x; cd x; unzip -q ../users.mops.zip; sed -i 's/name="20011002"/name="framed"/' folder.mops.er.xml; zip -qr ../forged.mops.zip .`)
	forged := r.Run("verify", "--json", "forged.mops.zip").Want(1, "not those that it was signed with")
	rig.Equal(t, "a forged bundle shows the user", strings.Contains(forged.Out, "framed"), false)
}
