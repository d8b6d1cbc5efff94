package test

import (
	"net"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func TestEncryptedReplicaOpensWithAnEarlierBackup(t *testing.T) {
	t.Parallel()
	r := withS3(t, true)
	r.Rig = r.With("MOPSFS_KEY_PASSWORD=a passphrase")
	r.Sh(`mkdir store; echo a diagnosis > store/patient-1042; head -c 3M /dev/urandom > store/scan; mopsfs protect store
		mopsfs home backup home.age; mopsfs replica add store second`)
	r.Run("replica", "add", "store", r.url, "--name", "offsite", "--encrypt").Want(0, "name: offsite", "encrypted: yes", "locked: in governance mode")
	r.Try("grep -r -e diagnosis -e patient-1042 s3").Want(1)
	rig.Equal(t, "replicas", strings.Count(r.OK("replica", "verify", "store", "--deep", "--json"), `"reread"`), 2)
	r.Sh("mv store lost")

	r.As("stranger").Run("replica", "clone", r.url, "clone").Refused("no key")
	restored := r.As("new-home")
	restored.Sh(`mopsfs home restore home.age; mopsfs replica clone "$1" store; diff -r -x .mops lost store; mopsfs verify store
		echo later > store/later; mopsfs protect store`, r.url)
	restored.Run("replica", "status", "store").Want(0, "name: offsite", "encrypted: yes")
}

func TestReplicaVerify(t *testing.T) {
	eachReplica(t, func(r replicated) {
		r.Sh(`mkdir store; echo genuine > store/a; mopsfs protect store; mopsfs replica add store "$1"; mopsfs replica verify store --deep
			for f in "$2"/packs/*; do chmod u+w $f; echo forgery 1<> $f; done`, r.url, r.files)
		r.OK("replica", "verify", "store")
		r.Run("replica", "verify", "store", "--deep").Want(1, "missing or damaged there: a version of a")
		r.Run("replica", "status", "store", "--json").Want(3, `"damaged":1`)
		r.Run("status", "store/a", "--json").Want(0, `"replica":"not yet copied`)
		r.Sh(`mopsfs replica sync store; mopsfs replica verify store --deep; rm -f "$1"/packs/*`, r.files)
		r.Run("replica", "verify", "store").Want(1, "a version of a")
		r.Run("replica", "verify", "store", "--name", "other").Refused("no replica named")
		r.OK("replica", "sync", "store")
		r.down()
		r.Run("replica", "verify", "store").Want(3, "not confirmed")
		r.back()
		r.Run("replica", "clone", r.url, "drill").Want(0, "this is a drill")
		r.Sh("cmp store/a drill/a; echo test > drill/test; mopsfs protect drill; mopsfs verify store; mopsfs replica verify store")
	})
}

func TestHungReplicaHoldsUpNothing(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	stalled := silentService(t)
	r.Save("a", "text")
	r.Sh(`mopsfs replica add m hung --name hung; mopsfs replica add m second; mopsfs replica sync m; mopsfs unmount m
		sed -i "s|\"url\":\"[^\"]*/hung\"|\"url\":\"s3://bucket/a\",\"endpoint\":\"$1\"|" home/replicas/*.json`, stalled)
	r = r.With("AWS_ACCESS_KEY_ID=a", "AWS_SECRET_ACCESS_KEY=b", "AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true")
	r.Mount()
	r.Save("b", "text")
	r.OK("replica", "sync", "m", "--name", "default")
	r.Try("cat m/b.mops.status").Want(0, "state: protected", "not yet copied (hung)", "it is in default")
	r.OK("replica", "remove", "m", "--name", "hung")
	r.Try("cat m/b.mops.status").Want(0, "replica: copied")
}

// silentService returns the URL of a server that takes connections and never answers.
func silentService(t *testing.T) string {
	listener := rig.Must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = listener.Close() })
	return "http://" + listener.Addr().String()
}
