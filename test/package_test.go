package test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func checkout() string { return rig.Must(filepath.Abs("..")) }

// copyCheckout copies the sources, as they are now, to "src".
func copyCheckout(r *rig.Rig) {
	r.T.Helper()
	r.Sh(`mkdir src; tar -C "$1" --exclude ./.git --exclude ./bin -c . | tar -C src --no-same-owner -x`, checkout())
}

// runMake runs make in "src", with the Go caches of whoever runs the tests.
func runMake(r *rig.Rig, args ...string) {
	r.T.Helper()
	cmd := exec.Command(rig.Tool(r.T, "make"), args...)
	cmd.Dir, cmd.Env = r.Path("src"), append(os.Environ(), "MAKEFLAGS=", "DESTDIR=")
	r.Exec(cmd).Want(0)
}

// installedAt returns the rig with the program that is installed under a prefix.
func installedAt(r *rig.Rig, prefix string) *rig.Rig {
	other := *r
	other.Binary = r.Path(prefix + "/bin/mopsfs")
	return &other
}

func wantProtects(r *rig.Rig) {
	r.T.Helper()
	r.Mount()
	r.Save("a", "a")
	rig.Equal(r.T, "state", r.State("a"), "protected")
	r.OK("unmount", "m")
}

func wantValidUnits(r *rig.Rig, dir string) {
	r.T.Helper()
	rig.Tool(r.T, "systemd-analyze")
	rig.Equal(r.T, "complaints about the units", r.Sh(`cd "$1"; SYSTEMD_UNIT_PATH=$PWD: systemd-analyze verify --man=no \
		mopsfs@srv-a.service mopsfs-renew@srv-a.store.service mopsfs-renew@srv-a.store.timer 2>&1 | sed -n /mopsfs/p`, dir), "")
}

func TestDebianPackage(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "dpkg-deb")
	r := rig.New(t)
	r.NeedFUSE()
	copyCheckout(r)
	runMake(r, "deb")
	rig.Equal(t, "dependencies", r.Sh("dpkg-deb --field src/bin/*.deb Depends"), "fuse3\n")
	rig.Equal(t, "owners", r.Sh("dpkg-deb --contents src/bin/*.deb | cut -d ' ' -f 2 | sort -u"), "root/root\n")
	r.Sh(`dpkg-deb --extract src/bin/*.deb root; rm -r src; cd root/usr
		bin/mopsfs verifier -o - | cmp - share/mopsfs/verify.html
		zgrep -q '^.SS mopsfs mount ' share/man/man1/mopsfs.1.gz
		grep -q '^==== github.com/hanwen/go-fuse' share/doc/mopsfs/NOTICES
		grep -l __complete share/bash-completion/completions/mopsfs share/zsh/*/_mopsfs share/fish/*/mopsfs.fish | wc -l | grep -x 3
		ls lib/systemd/{system,user}/mopsfs{@.service,-renew@.service,-renew@.timer} share/icons/hicolor/scalable/apps/mopsfs.svg
		ls share/nautilus-python/extensions/mopsfs_emblems.py share/icons/hicolor/scalable/emblems/emblem-mopsfs-protected.svg
		grep -x 'Exec=env "/usr/bin/mopsfs" launcher' share/applications/mopsfs.desktop`)
	wantProtects(installedAt(r, "root/usr"))

	// With the package laid over /usr, mount(8) finds the helper; without the
	// helper it goes through mount.fuse3.
	for _, name := range []string{"helper", "mount.fuse3"} {
		t.Run(name, func(t *testing.T) {
			rig.NeedRoot(t)
			own := rig.New(t)
			if name != "helper" {
				own.Sh(`rm "$1"`, r.Path("root/usr/sbin/mount.fuse.mopsfs"))
			}
			testFstab(own, r.Path("root/usr"))
		})
	}
}

func testFstab(r *rig.Rig, usr string) {
	const store = "it's a $(store)"
	r.Write("fstab", r.Path(strings.ReplaceAll(store, " ", `\040`))+" "+r.Path("m")+" fuse.mopsfs "+
		"defaults,noauto,nofail,_netdev,x-systemd.automount,allow_other,list_sidecars,settle=1h,tsa=local,home="+r.Path("keys")+" 0 0\n")
	isolated(r, `mount -t overlay -o lowerdir="$1":/usr none /usr; PATH=/usr/bin:/usr/sbin; mkdir m
		env -i mount --fstab fstab "$PWD/m"
		echo a > m/a; ls m; `+asUser("2001")+`cat m/a
		export MOPSFS_HOME=$PWD/keys; mopsfs unmount m; mopsfs verify "$2/a"

		mount -t fuse.mopsfs -o ro "$PWD/$2" m
		touch m/b || mopsfs unmount m

		mkdir -p theirs/m; chown -R nobody theirs
		mount -t fuse.mopsfs -o "setuid=nobody,home=$PWD/theirs/keys" "$PWD/theirs/store" theirs/m
		stat -c 'owner: %U' theirs/store/.mops; umount theirs/m

		mount -t fuse.mopsfs -o colour=red "$PWD/$2" m || echo refused`, usr, store).
		Want(0, "a.mops.status\n", "state: protected", "Read-only file system", "owner: nobody", `no mount option "colour"`, "refused")
}

func TestInstallFromClone(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	if _, err := os.Stat(filepath.Join(checkout(), ".git")); err != nil {
		copyCheckout(r)
	} else {
		r.Sh(`git config --global safe.directory '*'; git clone -q --depth 1 "file://$1" src`, checkout())
	}
	if regexp.MustCompile(`(?m)^replace\b`).MatchString(r.Read("src/go.mod")) {
		t.Error("go.mod has a replace line")
	}
	const prefix = "100% R&D"
	runMake(r, "install", "PREFIX="+r.Path(prefix))
	r.Sh("rm -r src/bin")
	wantProtects(installedAt(r, prefix))
	wantValidUnits(r, prefix+"/share/systemd/user")
	runMake(r, "uninstall", "PREFIX="+r.Path(prefix))
	rig.Equal(t, "left after uninstalling", r.Sh(`find "$1" ! -type d`, prefix), "")
}
