//go:build linux

package web

import (
	"testing"

	"mopsfs/test/internal/rig"
)

func testGuest(t *testing.T) {
	rig.NeedRoot(t)
	r := rig.Mounted(t, "--allow-other")
	r.Sh(`mkdir -m 755 m/team; echo minutes > m/team/minutes.txt; chmod 644 m/team/minutes.txt
		(umask 77; echo salaries > m/team/salaries.txt); mopsfs sync m
		install -d -o 2001 guest; install -m 755 "$1" guest/mopsfs`, rig.Binary)
	cmd := r.Command("setpriv", "--reuid", "2001", "--regid", "2001", "--clear-groups",
		"env", "HOME="+r.Path("guest"), "MOPSFS_HOME="+r.Path("guest/home"), r.Path("guest/mopsfs"), "app", "--no-browser", "m")
	p := open(r, linkIn(r, firstLine(r, cmd)))
	p.see("All that you may read is protected", "mounted by")
	p.seeNo("Renew")
	p.visit("files?path=team")
	p.lists("minutes.txt")
	p.seeNo("salaries")
	p.seeNo("Delete…")
	p.picture("guest")
	p.visit("files?path=team/minutes.txt")
	p.see("Protected")
	p.seeNo("Migrate…")
	p.visit("files?path=team/salaries.txt")
	p.seeNo("Protected")
}
