package test

import (
	"strings"
	"testing"
	"time"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// instant returns a time by which all so far is attested, and nothing that follows.
func instant(r *rig.Rig) string {
	r.Sync()
	now := time.Now().Truncate(time.Second)
	time.Sleep(time.Until(now.Add(1010 * time.Millisecond)))
	return now.Format(time.RFC3339)
}

// describeTree prints all that a restore is to bring back of the tree at $1.
const describeTree = `cd "$1"; find . -printf '%p %y %m %U:%G %l %T@\n' -type f -printf '%n links\n' -exec sha256sum {} \; -o -false | sort
	find . ! -type l | sort | xargs getfattr -m '^user\.tag|posix_acl' -d`

func TestRestoreToATime(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "setfacl")
	rig.Tool(t, "setfattr")
	r := rig.Mounted(t)
	r.Sh(`cd m; mkdir -p d/sub empty sealed; echo a > d/a; echo b > d/sub/b; echo c > c; echo s > sealed/s; ln d/a hard; ln -s d/a link
		chmod 640 d/a; chmod 750 d; chmod 555 sealed; setfacl -m u:12345:r c; setfacl -d -m u:12345:rx empty; setfattr -n user.tag -v deed d/sub/b
		touch -d 2001-02-03 d/a`)
	then := instant(r)
	before, since := r.Sh(describeTree, "m"), r.Status("m/d/a").Since

	r.Sh(`cd m; echo X > d/a; mv d/a d/a.locked; mv d/sub loot; setfattr -x user.tag loot/b; rm link; rmdir empty; chmod 777 c d
		chmod u+w sealed; echo X > sealed/s; echo pay > sealed/note; chmod u-w sealed`)
	r.Run("restore", "m", "--at", then, "--dry-run").Want(0, "remove   m/d/a.locked", "move     m/d/sub/  (from m/loot)", "reset    m/c", "would add 3")
	r.Sync()
	after := r.Sh(describeTree, "m")
	rig.Equal(t, "after a dry run", r.Read("m/d/a.locked"), "X\n")

	out := r.OK("restore", "m", "--at", then)
	rig.Equal(t, "the tree", r.Sh(describeTree, "m"), before)
	rig.Equal(t, "since", r.Status("m/d/a").Since, since)
	r.Run("restore", "m", "--at", then).Want(0, "nothing to change")
	r.OK("verify", "m")

	r.OK("unmount", "m")
	words := strings.Fields(out)
	changes := rig.Lines[status.Change](t, r.OK("restore", "store", "--json", "--at", words[len(words)-1]))
	rig.Equal(t, "the first change", changes[0], status.Change{Path: "store/c", Action: status.Reset, Kind: "file"})
	r.OK("fsck", "store")
	r.Mount()
	rig.Equal(t, "the tree, once that is undone", r.Sh(describeTree, "m"), after)

	r.Sh("mopsfs restore m/d --at $1 --to m/copy; diff -r m/copy m/.mops/at/$1/d; chmod u+w m/sealed", then)
	r.Sh(`mopsfs restore m --at $1 --to out --dry-run; test ! -e out; mopsfs restore m --at $1 --to out; diff -r -x '*.mops.er.xml' out m/.mops/at/$1
		mopsfs verify --record out/d/a.mops.er.xml out/d/a; test $(stat -c %a out/d) = 750; chmod u+w out/sealed; echo mine > out/c; rm out/d/a`, then)
	r.Run("restore", "m", "--at", then, "--to", "out").Want(2, "fail     out/c")
	rig.Equal(t, "outside the store", r.Sh("cat out/c out/d/a"), "mine\na\n")
	r.Run("restore", "m", "--at", "03/04/2026").Refused("ambiguous")
	r.Run("restore", "m", "--at", "last year").Refused("before the store's history")
	r.Run("restore", "m", "--at", "2999-01-01").Refused("future")
	r.Run("restore", "m/copy", "--at", then).Refused("was not there")
	r.Run("restore", "m/c", "--at", then, "--version", "1").Refused("not both")
}

func TestRestoreAsksOnATerminal(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "script")
	r := rig.Mounted(t)
	r.Write("m/a", "one")
	then := instant(r)
	r.Write("m/a", "pending")
	const ask = `echo $1 | script -qec "mopsfs restore m --at $2" /dev/null`
	r.Try(ask, "n", then).Want(2, "replace  m/a", "nothing was changed")
	rig.Equal(t, "after no", r.Read("m/a"), "pending")
	r.Sh(ask, "y", then)
	wantVersions(r, "a", "one", "pending", "one")
}

func TestThePastInTheMount(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "rsync")
	r := rig.Mounted(t)
	r.Sh("mkdir -p m/d/e m/d/empty; echo one > m/d/e/x; echo secret > m/d/purged; chmod 751 m/d/e/x; ln -s e/x m/d/link; cp -a m/d reference; rm reference/purged")
	then := instant(r)
	r.Sh("echo two > m/d/e/x; mv m/d/e m/d/f; rm m/d/link; mopsfs purge -y m/d/purged; mv m/d m/renamed; mopsfs sync m")
	r.Sh(`list() { (cd $1; find . -printf '%p %y %m %l\n' -type f -printf '%T@\n' | sort); }
		diff -r reference m/.mops/at/$1/d; diff -r reference m/renamed/.mops/at/$1
		cp -a m/.mops/at/$1/d copied; rsync -a m/.mops/at/$1/d/ synced
		diff <(list reference) <(list copied); diff <(list reference) <(list synced); diff -r reference synced
		mopsfs verify --record m/.mops/at/$1/d/e/x.mops.er.xml copied/e/x
		if echo no >> m/.mops/at/$1/d/e/x || rm m/.mops/at/$1/d/link || ls m/.mops/at/nonsense || ls m/.mops/at/2001-01-01; then exit 1; fi`, then)
	rig.Equal(t, "now", r.Read("m/.mops/at/now/renamed/f/x"), "two\n")
}

func TestThePastIsClosedToOthers(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	rig.Tool(t, "setpriv")
	r := rig.Mounted(t, "--allow-other")
	r.Sh(`chmod 755 . .. m; cd m; mkdir public opened closed removed moved vault opened/inner vault/out; chmod 700 opened removed vault
		for f in public/{open,private,opened,closed,listed,given} {opened,closed,removed,moved,opened/inner,vault/out,vault}/x; do echo old > $f; done
		chmod 600 public/{private,opened,given}; chown 12345 public/given; setfacl -m u:12345:- public/listed`)
	then := instant(r)
	r.Sh(`cd m; rm -r removed opened/x opened/inner/x vault/out/x; echo new > vault/x; mopsfs sync .; mv vault/x public/x; mv vault/out out; mv moved vault
		chmod 755 opened; chmod 700 closed; chmod 644 public/opened; chmod 600 public/closed; chown 0 public/given; echo new > public/open; mopsfs sync .`)
	const read = `setpriv --reuid 12345 --regid 12345 --clear-groups cat "$1"`
	at := ".mops/at/" + then
	for _, path := range []string{at + "/public/open", "public/" + at + "/open"} {
		rig.Equal(t, path, r.Sh(read, "m/"+path), "old\n")
	}
	for _, path := range []string{
		at + "/public/private", at + "/public/opened", at + "/public/closed", at + "/public/listed", at + "/public/given", at + "/public/private.mops.er.xml",
		at + "/opened/x", at + "/closed/x", at + "/removed/x", at + "/moved/x",
		"opened/" + at + "/x", "opened/inner/" + at + "/x", "out/" + at + "/x", "public/.mops/files/x/versions/1",
	} {
		r.Read("m/" + path)
		r.Try(read, "m/"+path).Want(1, "Permission denied")
	}
	if history := r.Sh(read, "m/public/.mops/files/x/history"); strings.Contains(history, "vault") {
		t.Errorf("the history names a closed directory:\n%s", history)
	}
}
