package test

import (
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

// furnish fills the mount with one of each kind of attribute. The second half comes
// after all is protected, and so changes attributes alone.
const furnish = `cd m; mkdir -p team/sealed ada; echo plan >team/plan; echo pay >team/pay; echo deed >team/sealed/deed
	echo tool >tool; ln -s team/plan link; echo one >ada/first; ln ada/first team/second; echo old >ada/letter
	chown -R 2001:2001 ada; chmod 750 ada; setfattr -n user.tag -v notarised team/sealed/deed; chmod 4755 tool
	chmod 600 ada/letter; setfacl -m u:2002:rw ada/letter; mopsfs sync .; echo new >ada/letter; mopsfs sync .
	chown 0:3000 team team/plan; chmod 2770 team; chmod 640 team/plan; setfacl -d -m u:2002:rx team
	chmod 600 team/pay; setfacl -m u:2002:rw team/pay; setfattr -n user.kind -v folder team; chown -h 2001:2001 link
	ln team/plan plan; chmod 604 ada/first; chmod 444 team/sealed/deed; chmod 555 team/sealed; chmod 751 .
	touch -d '1961-04-12 06:07:00.123456789' team/pay; touch -h -d 2001-01-01 link team; mopsfs sync .`

// attributesBelow lists, by programs that are not ours, all attributes below a directory.
func attributesBelow(r *rig.Rig, dir string) string {
	r.T.Helper()
	return r.Sh(`cd "$1"; find . -name .mops -prune -o -print | sort | while read -r p; do
		stat -c '%n %F %a %u:%g %y' "$p"; [ -d "$p" ] || stat -c '%h names' "$p"; getfattr -h -d -m - -e hex "$p"; done`, dir)
}

func furnished(t *testing.T) *rig.Rig {
	t.Parallel()
	rig.NeedRoot(t)
	rig.Tool(t, "setfacl")
	rig.Tool(t, "setfattr")
	r := rig.Mounted(t, "--allow-other")
	r.Sh(furnish)
	return r
}

func TestCloneHasEveryAttribute(t *testing.T) {
	r := furnished(t)
	r.Sh(`mopsfs replica add store "$PWD/replica"; mopsfs replica sync store; mopsfs unmount m; mv store lost
		mkdir -m 777 store; setfacl -d -m u:2003:rwx store; mopsfs replica clone replica store`)
	rig.Equal(t, "the clone", attributesBelow(r, "store"), attributesBelow(r, "lost"))
	r.Sh("[ store/plan -ef store/team/plan ]; [ store/ada/first -ef store/team/second ]")
	rig.Equal(t, "who may read the old version that had an access list", r.Sh("stat -c %a store/.mops/objects/*/*"), "600\n")
	r.Sh("cp -a store/.mops/journal before; mopsfs protect store; diff -r before store/.mops/journal")
}

func TestCloneByOrdinaryUserWidensNothing(t *testing.T) {
	r := furnished(t)
	r.Sh(`mopsfs replica add store "$PWD/replica"; mopsfs replica sync store; mopsfs unmount m; mv store lost
		install -m 755 "$1" mopsfs; mkdir new; chmod 755 .; chown -R 2001:2001 home replica new`, rig.Binary)
	result := r.Try(asUser("2001") + "./mopsfs replica clone replica new/store 2>&1")
	for _, want := range []string{"tool: not set: owner 0", "team/pay: not set: owner 0", "group 3000", `"system.posix_acl_access"`} {
		rig.Equal(t, "it lists "+want+" in "+result.Out, strings.Contains(result.Out, want), true)
	}
	rig.Equal(t, "it succeeds", result.Code == 0, false)
	rig.Equal(t, "modes", r.Sh("cd new/store; stat -c '%n %a' tool team team/{plan,pay,sealed,sealed/deed} ada ada/{first,letter}"),
		"tool 755\nteam 700\nteam/plan 600\nteam/pay 600\nteam/sealed 555\nteam/sealed/deed 444\nada 750\nada/first 604\nada/letter 660\n")
	r.Sh("[ new/store/plan -ef new/store/team/plan ]; getfattr -n user.tag new/store/team/sealed/deed; getfacl -n new/store/ada/letter | grep '^group::---'")
}

func TestRestoreGivesAttributesBack(t *testing.T) {
	r := furnished(t)
	r.Sh("rm m/plan m/ada/first; setfattr -n user.late -v yes m/team/pay; mopsfs sync m; chmod 400 m/team/plan")
	before := attributesBelow(r, "store/team")
	r.Sh("rm -r m/team; mopsfs sync m; mopsfs restore m/team")
	rig.Equal(t, "the restored directory", attributesBelow(r, "store/team"), before)
	r.Sh("chmod 666 m/ada/letter; mopsfs restore m/ada/letter --version 1; getfacl -n store/ada/letter | grep '^group::---'")
}
