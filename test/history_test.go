package test

import (
	"io"
	"os"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

func TestEveryVersionIsKept(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("d/a.txt", "one")
	r.Save("d/a.txt", "two")
	r.Sh("printf +three >> m/d/a.txt; mopsfs sync m; printf four > m/new; mv m/new m/d/a.txt; mopsfs sync m")
	r.Save("d/a.txt", "four") // the same bytes make no version
	wantVersions(r, "d/a.txt", "one", "two", "two+three", "four")
	rig.Equal(t, "kept copies", r.Sh("find store/.mops/objects store/.mops/staging -type f -links 1 | wc -l"), "3\n")

	since := r.Status("m/d/a.txt").Since
	time.Sleep(time.Until(since.Add(1100 * time.Millisecond))) // a new proof would now show
	r.Sh("mkdir m/e; mv m/d/a.txt m/e/b.txt; mopsfs sync m; mv m/e m/f; mv m/f/b.txt m/f/c.txt; mopsfs unmount m")
	r.Mount()
	rig.Equal(t, "since, after three moves", r.Status("m/f/c.txt").Since, since)
	wantVersions(r, "d/a.txt", "one", "two", "two+three", "four")
	wantEvents(r, "m/f/b.txt", "added saved", "replaced saved", "replaced saved", "replaced saved", "removed renamed", "added renamed", "removed renamed")
	wantVersions(r, "f/c.txt", "one", "two", "two+three", "four")

	r.Sh("rm -r m/d m/f; mopsfs sync m")
	rig.Equal(t, "in a deleted folder", r.Read("m/.mops/deleted/f/deleted/c.txt/versions/4.txt"), "four")
	const old = "m/.mops/deleted/d/deleted/a.txt/versions/2.txt"
	r.OK("verify", "--record", old+".mops.er.xml", old)
	r.Run("fsck", "store").Want(0, "4 old versions")

	r.Save("d/a.txt", "five") // history belongs to the name
	wantVersions(r, "d/a.txt", "one", "two", "two+three", "four", "five")
}

func TestRestore(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h")
	r.Sh("mkdir -p m/d/sub; printf one > m/d/a; chmod 751 m/d/a; printf x > m/d/sub/x; ln -s a m/d/link; mopsfs sync m")
	since := r.Status("m/d/a").Since
	time.Sleep(time.Until(since.Add(1100 * time.Millisecond)))
	r.Write("m/d/a", "two") // still pending, and must not be lost
	r.Run("restore", "m/d/a").Refused("--version")
	r.Run("restore", "m/d/a", "--version", "7").Refused("1 to 2")
	r.OK("restore", "m/d/a", "--version", "1")
	rig.Equal(t, "content", r.Read("m/d/a"), "one")
	rig.Equal(t, "mode", r.Sh("stat -c %a m/d/a"), "751\n")
	rig.Equal(t, "since", r.Status("m/d/a").Since, since)
	wantVersions(r, "d/a", "one", "two", "one")
	r.OK("restore", "m/d/a", "--version", "2", "--to", "m/copy")
	rig.Equal(t, "restored elsewhere", r.Read("m/copy"), "two")

	r.Sh("echo damaged > store/d/a; mopsfs restore m/d/a; grep -rq damaged store/.mops/damaged")
	r.Sh("rm store/d/a; mopsfs restore m/d/a; rm -r m/d; mopsfs unmount m")
	r.Run("status", "store/d/a").Refused("restore")
	r.Sh("mopsfs restore store/d/sub/x; mopsfs verify store; test ! -e store/d/a")
	r.Mount()
	r.Sh("mopsfs restore m/d/a; mopsfs restore m/d/link; rm -r m/d; mopsfs restore m/d; mopsfs fsck store")
	rig.Equal(t, "the folder", r.Sh("cat m/d/link m/d/sub/x"), "onex")
	rig.Equal(t, "since", r.Status("m/d/a").Since, since)

	f := rig.Must(os.OpenFile(r.Path("m/d/a"), os.O_WRONLY, 0))
	defer func() { r.Check(f.Close()) }()
	r.Run("restore", "m/d/a", "--version", "2").Refused("being written")
}

// The last version's bytes are those of the live file, until that changes.
func TestOpenVersionDoesNotChange(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "before")
	version := rig.Must(os.Open(r.Path("m/.mops/files/a/versions/1")))
	defer func() { r.Check(version.Close()) }()
	r.Write("m/a", "AFTER!")
	rig.Equal(t, "version 1", string(rig.Must(io.ReadAll(version))), "before")
}

func TestHardLinksChangeTogether(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh("mkdir -p m/d/e; printf one > m/a; ln m/a m/d/e/b; ln m/a m/c~; mopsfs unmount m")
	r.Mount() // the kernel has looked up none of the names
	r.Save("c~", "two")
	r.OK("verify", "m")
	r.Sh("rm m/a; printf three > m/d/e/b; mopsfs sync m; mopsfs fsck store")
	wantVersions(r, "a", "one", "two")
	wantVersions(r, "d/e/b", "one", "two", "three")
}

func TestWritingToAnUnlinkedFileKeepsItsVersion(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "attested")
	r.Sh("exec 3<>m/a; rm m/a; echo scribble >&3; exec 3>&-; mopsfs sync m")
	wantVersions(r, "a", "attested")
}

func TestUnreadableFilesAreProtectedAndKept(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh("(umask 577; printf one > m/a); ln m/a m/b; mopsfs sync m; printf +two >> m/a; chmod 0 m/a; mopsfs sync m; mopsfs fsck store")
	rig.Equal(t, "mode", r.Sh("stat -c %a store/a"), "0\n")
	wantEvents(r, "m/a", "added saved", "replaced saved")
}
