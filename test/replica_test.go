package test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/minio/minio-go/v7"

	"mopsfs/test/internal/rig"
)

// A replicated is a rig with a place for a replica.
type replicated struct {
	*rig.Rig
	url        string
	files      string // the directory in which the replica's objects lie
	down, back func()
	s3         *rig.S3
}

func withS3(t *testing.T, locked bool) replicated {
	r := rig.New(t)
	s3 := r.S3()
	r.Check(s3.MakeBucket(t.Context(), "bucket", minio.MakeBucketOptions{ObjectLocking: locked}))
	return replicated{r.With(s3.Env...), "s3://bucket/a/b", "s3/bucket/a/b", s3.Kill, s3.Start, s3}
}

// eachReplica runs one test with every kind of replica.
func eachReplica(t *testing.T, test func(replicated)) {
	t.Parallel()
	t.Run("directory", func(t *testing.T) {
		r := rig.New(t)
		test(replicated{r, "second", "second", func() { r.Sh("mv second unplugged") }, func() { r.Sh("mv unplugged second") }, nil})
	})
	t.Run("s3", func(t *testing.T) { test(withS3(t, false)) })
	t.Run("s3 with Object Lock", func(t *testing.T) { test(withS3(t, true)) })
}

// start mounts the store and gives it its replica.
func (r replicated) start(mountFlags ...string) {
	r.Mount(mountFlags...)
	r.OK("replica", "add", "m", r.url)
}

func (r replicated) copyAll() { r.Sh("mopsfs sync m; mopsfs replica sync m") }

// wantNowhere wants a text in no file of the rig, outside its mount.
func wantNowhere(r *rig.Rig, text string) {
	r.T.Helper()
	if found := r.Try(`grep -rlF -D skip --exclude-dir=m -e "$1" .`, text); found.Code != 1 {
		r.T.Errorf("%q is still in: %s%s", text, found.Out, found.Err)
	}
}

func TestReplicaClone(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.Mount()
		r.Save("a", "one")
		r.OK("replica", "add", "m", r.url)
		r.Save("a", "two")
		r.Save("deleted", "gone")
		r.Sh(`cd m; rm deleted; mkdir -p d/e empty; : > d/none; ln -s ../a d/link; head -c 40M /dev/urandom > d/e/large
			for i in $(seq 200); do echo $i > d/$i; done; printf x > "$(printf 'odd\377\n')"; chmod 640 a; mopsfs sync .; mopsfs renew . --hash sha384`)
		r.Eventually("it is copied unasked", func() bool { return r.Run("replica", "status", "m").Code == 0 })
		r.Try("cat m/a.mops.status").Want(0, "replica: copied")
		if packs := rig.Must(os.ReadDir(r.Path(r.files + "/packs"))); len(packs) > 8 {
			r.T.Errorf("206 versions took %d objects", len(packs))
		}
		r.Save("last", "goes up at the unmount")
		before := r.Status("m/a")
		r.Sh("mopsfs unmount m; mopsfs trust export > roots.pem; mv store lost")

		other := r.As("new-home")
		other.Run("replica", "clone", r.url, "lost").Refused("not empty")
		other.OK("replica", "clone", r.url, "store", "--trust", "roots.pem")
		other.Sh("diff -r --no-dereference -x .mops lost store; mopsfs fsck store")
		other.Mount()
		after := other.Status("m/a")
		rig.Equal(r.T, "dates", fmt.Sprint(after.Since, after.FirstAttested, after.Attestations), fmt.Sprint(before.Since, before.FirstAttested, before.Attestations))
		wantVersions(other, "a", "one", "two")
		wantVersions(other, "deleted", "gone")
		other.Save("a", "three")
		other.Sh("mopsfs replica sync m; mopsfs unmount m")
		wantNowhere(r.Rig, rig.S3Secret)
	})
}

func TestReplicaOutage(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.start()
		r.Save("a", "a")
		r.copyAll()
		r.down()
		r.Save("b", "b")
		r.Run("replica", "sync", "m").Want(3, "the replica")
		r.Run("replica", "status", "m").Want(3, "not yet copied: 1 version", "last failure")
		r.Try("cat m/b.mops.status").Want(0, "state: protected", "replica: not yet copied")
		r.Run("unmount", "m").Want(0, "the replica is behind")
		r.back()
		r.Mount()
		r.Eventually("it catches up", func() bool { return r.Run("replica", "status", "m").Code == 0 })
		r.Sh("mopsfs unmount m; echo c > store/c; mopsfs protect store")
		r.As("new-home").OK("replica", "clone", r.url, "clone")
		r.Sh("diff -r -x .mops store clone")
	})
}

func TestReplicaHasOneWriter(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.Sh(`mkdir store other; echo a > store/a; echo b > other/b; mopsfs protect store; mopsfs protect other; mopsfs replica add store "$1"`, r.url)
		r.Run("replica", "add", "other", r.url).Refused("another store")
		r.OK("replica", "add", "other", r.url+"-other")

		twin := r.As("new-home")
		r.Sh("mopsfs trust export > roots.pem")
		twin.Sh(`mopsfs replica clone "$1" twin --trust roots.pem; echo twin > twin/c; mopsfs protect twin; mopsfs replica sync twin`, r.url)
		r.Try("echo first > store/c; mopsfs protect store").Want(0, "another copy of this one")
		r.Run("replica", "sync", "store").Want(3, "another copy of this one")
		r.As("third-home").OK("replica", "clone", r.url, "clone")
		rig.Equal(t, "what the replica has", r.Read("clone/c"), "twin\n")
	})
}

func TestRepair(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.start()
		r.Save("a", "old version")
		r.Save("a", "new version")
		r.Sh("mkdir -p m/d/e; echo inner > m/d/e/f; ln -s f m/d/e/link")
		r.copyAll()
		since := r.Status("m/a").Since
		r.Sh(`mopsfs unmount m; cp -a store whole; printf 'rotten text' > store/a; rm -r store/d
			for f in store/.mops/objects/*/*; do chmod u+w $f; printf 'spoilt text' > $f; done
			head -c 3000 /dev/zero | dd of=store/.mops/journal/00000001.log bs=1 seek=2000 conv=notrunc`)
		r.Run("fsck", "store").Want(1)
		r.Run("fsck", "store", "--repair").Want(0, "repaired the journal", "repaired a", "repaired d/e/f", "0 problems")
		r.Sh(`diff -r --no-dereference -x .mops whole store; grep -rq 'rotten text' store/.mops; grep -rq 'spoilt text' store/.mops`)
		r.Mount()
		rig.Equal(r.T, "since", r.Status("m/a").Since, since)
		rig.Equal(r.T, "the old version", r.Versions("a")[0], "old version")
		r.Run("log", "m/a").Want(0, "tampered")
	})
}

func TestDamagedReplicaIsNotUsed(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.Sh(`mkdir store; echo genuine > store/a; echo other > store/b; mopsfs protect store; mopsfs replica add store "$1"`, r.url)
		forge := func(path, old, forged string) {
			r.Check(os.WriteFile(path, bytes.ReplaceAll(rig.Must(os.ReadFile(path)), []byte(old), []byte(forged)), 0o600))
		}
		forge(rig.Must(filepath.Glob(r.Path(r.files + "/packs/*")))[0], "genuine", "forgery")
		r.Write("store/a", "damaged")
		r.Run("fsck", "store", "--repair").Want(1, "not repaired: a", "damaged")
		rig.Equal(r.T, "the file", r.Read("store/a"), "damaged")
		r.As("new-home").Run("replica", "clone", r.url, "clone").Want(1, "not brought back: a")
		r.Sh("test ! -e clone/a; cmp clone/b store/b")

		for _, path := range rig.Must(filepath.Glob(r.Path(r.files + "/journal*/*"))) {
			forge(path, "sha256", "sha384")
		}
		r.As("third-home").Run("replica", "clone", r.url, "second-clone").Want(1, "not brought back", "journal")
	})
}

func TestReplicaLimit(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.Mount()
		r.OK("replica", "add", "m", r.url, "--limit", "150K")
		var versions []string
		for i := range 4 {
			versions = append(versions, strings.Repeat(fmt.Sprint(i), 100<<10))
			r.Save("a", versions[i])
		}
		kept := func() string { return r.Sh("find store/.mops/objects -type f -size +0 | wc -l") }
		r.copyAll()
		rig.Equal(r.T, "old versions in the store", kept(), "1\n")
		wantVersions(r.Rig, "a", versions...)
		r.Sh("mopsfs replica sync m; mopsfs renew m --hash sha512; mopsfs restore m/a --version 1; mopsfs replica sync m; mopsfs fsck store")
		rig.Equal(r.T, "the restored version", r.Read("m/a"), versions[0])

		r.Sh("mopsfs unmount m; mopsfs mount store m") // with nothing cached
		r.down()
		r.Run("replica", "remove", "m").Want(2, "cannot be brought back")
		r.back()
		r.OK("replica", "remove", "m")
		r.down()
		wantVersions(r.Rig, "a", append(versions, versions[0])...)
	})
}

func TestPurgeReachesTheReplica(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.start()
		r.Sh("echo diagnosis one > m/patient; echo neighbour > m/other; echo diagnosis three > m/later")
		r.copyAll()
		r.Save("patient", "diagnosis two")
		r.copyAll()
		r.Run("purge", "m/patient", "--yes").Want(0, "erased 2 versions", "from the replica")
		wantNowhere(r.Rig, "diagnosis one")
		wantNowhere(r.Rig, "diagnosis two")

		r.down()
		r.Run("purge", "m/later", "--yes").Want(3, "still in the replica")
		r.OK("unmount", "m")
		r.back()
		r.OK("replica", "sync", "store")
		wantNowhere(r.Rig, "diagnosis")
		r.Sh("mopsfs trust export > roots.pem")
		r.As("new-home").Sh(`mopsfs replica clone "$1" clone --trust roots.pem; mopsfs fsck clone; diff -r -x .mops store clone`, r.url)
	})
}

func TestObjectLock(t *testing.T) {
	t.Parallel()
	r := withS3(t, true)
	r.Sh(`mkdir store; echo a > store/a; mopsfs protect store; mopsfs replica add store "$1"`, r.url)
	objects := 0
	for o := range r.s3.ListObjectsIter(t.Context(), "bucket", minio.ListObjectsOptions{Recursive: true, WithVersions: true}) {
		r.Check(o.Err)
		if objects++; r.s3.RemoveObject(t.Context(), "bucket", o.Key, minio.RemoveObjectOptions{VersionID: o.VersionID}) == nil {
			t.Errorf("%s could be deleted", o.Key)
		}
	}
	rig.Equal(t, "objects", objects, 5) // a pack, and two each of the identity and the journal
}

// cutAfter passes connections on to an address, and calls cut once that many
// bytes have gone there.
func cutAfter(t *testing.T, address string, limit int64, cut func()) string {
	listener := rig.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	cut = sync.OnceFunc(cut)
	var passed atomic.Int64
	go func() {
		for from, err := listener.Accept(); err == nil; from, err = listener.Accept() {
			go func() {
				defer func() { _ = from.Close() }()
				to, err := net.Dial("tcp", address)
				if err != nil {
					return
				}
				go func() {
					for err := error(nil); err == nil; {
						var n int64
						if n, err = io.CopyN(to, from, 64<<10); passed.Add(n) > limit {
							cut()
						}
					}
					_ = to.Close()
				}()
				_, _ = io.Copy(from, to)
			}()
		}
	}()
	return "http://" + listener.Addr().String()
}

func TestS3KilledInMidUpload(t *testing.T) {
	t.Parallel()
	r := withS3(t, false)
	killed := make(chan struct{})
	endpoint := cutAfter(t, r.s3.Address(), 24<<20, func() { r.s3.Kill(); close(killed) }) // in the second part
	r.Sh("mkdir store; head -c 40M /dev/urandom > store/large; echo small > store/small; mopsfs protect store")
	r.Run("replica", "add", "store", r.url, "--endpoint", endpoint).Want(3, "not yet filled")
	select {
	case <-killed:
	default:
		t.Fatal("the upload failed before the service was killed")
	}
	r.s3.Start()
	r.OK("replica", "sync", "store")
	inParts := false
	for o := range r.s3.ListObjectsIter(t.Context(), "bucket", minio.ListObjectsOptions{Recursive: true}) {
		inParts = inParts || strings.HasSuffix(o.ETag, "-3")
	}
	rig.Equal(t, "an object of three parts", inParts, true)
	r.As("new-home").Sh(`mopsfs replica clone "$1" clone; diff -r -x .mops store clone`, r.url)
}

// A purge has to find every pack that failed uploads have left, here more than
// one page of a listing.
func TestS3ListsInPages(t *testing.T) {
	t.Parallel()
	r := withS3(t, false)
	r.Sh(`mkdir store; echo secret > store/a; echo b > store/b; mopsfs protect store; mopsfs replica add store "$1"`, r.url)
	for i := range 1100 {
		r.Write(fmt.Sprintf("%s/packs/%032x", r.files, i), "secret, left by an upload that failed")
	}
	r.OK("purge", "store/a", "--yes")
	wantNowhere(r.Rig, "secret")
	r.As("new-home").Sh(`mopsfs replica clone "$1" clone; diff -r -x .mops store clone`, r.url)
}

func TestReplicaRefusals(t *testing.T) {
	t.Parallel()
	r := withS3(t, false)
	r.Sh("mkdir store; echo a > store/a; mopsfs protect store")
	r.Run("replica", "status", "store").Refused("no replica")
	r.Run("fsck", "store", "--repair").Refused("no replica")
	r.Run("replica", "add", "store", "store/inside").Refused("inside")
	r.Run("replica", "add", "store", "ftp://localhost/x").Refused("s3://")
	r.Run("replica", "add", "store", "s3://absent/x").Refused("absent")
	r.Run("replica", "add", "store", r.url, "--limit", "much").Refused("--limit")
	r.Run("replica", "clone", r.url, "clone").Refused("no mopsfs replica")
	bare := r.With("AWS_ACCESS_KEY_ID=", "AWS_SECRET_ACCESS_KEY=")
	bare.Run("replica", "add", "store", r.url).Refused("credentials")
	r.Write("user/.aws/credentials", "[default]\naws_access_key_id = "+rig.S3Access+"\naws_secret_access_key = "+rig.S3Secret+"\n")
	bare.OK("replica", "add", "store", r.url)
}

func TestChangingTheReplica(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Write("taken/packs/photos.zip", "somebody's")
	r.Run("replica", "add", "m", "taken").Refused("photos.zip")
	r.Save("a", "old")
	r.Save("a", "new")
	r.Sh("mopsfs replica add m first --limit 0; mopsfs replica sync m; mopsfs unmount m; mv first dead; ls store/.mops/objects/*/*.away")
	r.Run("replica", "add", "store", "second").Refused("--abandon")
	r.Run("replica", "add", "store", "second", "--abandon").Want(3, "not copied", ": a")
	r.Run("status", "store", "--json").Want(0, `"replica":"not yet copied`)
	r.Sh("mv dead first; mopsfs replica add store first; mopsfs replica add store second; rm -r first; mopsfs mount store m")
	wantVersions(r, "a", "old", "new")
}

func TestDamagedCopyIsSentAgain(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "old")
	r.Save("a", "new")
	r.Sh(`mopsfs unmount m; mopsfs replica add store second; rm second/packs/*`)
	r.As("new-home").Run("replica", "clone", "second", "clone", "--limit", "0").Want(1, "has lost it")
	r.Sh("mopsfs replica add store second --limit 0; mopsfs replica sync store; ls store/.mops/objects/*/*.away; mopsfs mount store m")
	wantVersions(r, "a", "old", "new")
}

func TestPurgeErasesFailedUploads(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh(`mkdir store; echo a > store/a; mopsfs protect store; mopsfs replica add store second; echo notes > second/packs/notes.txt
		echo secret | tee store/b second/packs/.partial-1; mv second unplugged; mopsfs protect store`)
	r.Run("purge", "store/b", "--yes").Want(3, "still in the replica")
	r.Run("replica", "status", "store").Want(3, "not yet erased there: 1")
	r.Sh("mv unplugged second; mopsfs replica sync store; test -e second/packs/notes.txt")
	wantNowhere(r, "secret")
}

func TestRolledBackStoreIsNotCopied(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh(`mkdir store; echo a > store/a; mopsfs protect store; mopsfs replica add store second; cp -a store backup
		for name in b c d; do echo $name > store/$name; mopsfs protect store; done; rm -r store; mv backup store; mopsfs accept store`)
	r.Run("replica", "status", "store").Want(3, "not yet copied")
	r.Run("replica", "sync", "store").Want(3, "another copy")
	r.OK("replica", "add", "store", "third")
}
