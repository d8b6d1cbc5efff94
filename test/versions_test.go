package test

import (
	"os"
	"regexp"
	"strconv"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// editLarge gives m/d/a four versions, of which v1 to v4 are copies: some noise,
// a hole and some text, then an edit in place, an append, and an insertion by rename.
const editLarge = `mkdir m/d; head -c 2M /dev/urandom > m/d/a; truncate -s 5M m/d/a; seq 100000 >> m/d/a
	keep() { mopsfs sync m; cp m/d/a $1; }; keep v1
	printf edit | dd of=m/d/a bs=1 seek=1000000 conv=notrunc status=none; keep v2
	echo more >> m/d/a; keep v3
	(echo first; cat v3) > m/d/new; mv m/d/new m/d/a; keep v4`

const compareLarge = `for i in 1 2 3 4; do cmp v$i m/d/.mops/files/a/versions/$i; done`

// firstChunk sets $chunk to the file of a chunk that v1, v2 and v3 share.
const firstChunk = `for chunk in store/.mops/chunks/*/*; do
	if cmp -s -n 1000 v1 <(zstd -dcq < $chunk); then break; fi; done; `

func TestVersionsComeBackWithoutMopsfs(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "zstd")
	rig.Tool(t, "python3")
	r := rig.Mounted(t)
	r.Sh(editLarge + "; mopsfs unmount m")
	manual := rig.Must(os.ReadFile("../docs/store-format.md"))
	r.Write("unchunk.py", string(regexp.MustCompile("(?s)```python\n(.*?)```").FindSubmatch(manual)[1]))
	rig.Equal(t, "what the manual's program gets back",
		r.Sh(`for list in store/.mops/objects/*/*.chunks; do python3 unchunk.py $list | sha256sum; done | sort`),
		r.Sh(`for i in 1 2 3 4; do sha256sum < v$i; done | sort`))
}

func TestDamagedChunksAreFoundAndRepaired(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "zstd")
	r := rig.Mounted(t)
	r.Sh(editLarge)
	const rot = firstChunk + "printf rot | dd of=$chunk bs=1 seek=500 conv=notrunc status=none"
	r.Sh(rot)
	r.Try("cat m/d/.mops/files/a/versions/1 > /dev/null").Want(1, "Input/output error")
	r.Run("restore", "m/d/a", "--version", "1").Want(1, "is damaged")
	r.Run("fsck", "m").Want(1, "version 1", "version 2", "version 3", "is damaged", "3 problems")
	r.Run("fsck", "--repair", "m").Want(1, "no file in the store has the bytes")
	r.Sh("cp v2 m/copy; mopsfs sync m")
	r.Run("fsck", "--repair", "m").Want(0, "repaired d/a")
	r.Sh(compareLarge)

	r.Sh("printf rot | dd of=store/d/a bs=1 seek=500 conv=notrunc status=none")
	r.Run("fsck", "--repair", "m").Want(0, "repaired d/a")
	r.Sh("cmp v4 m/d/a")

	r.Sh("mopsfs purge --yes m/copy; mopsfs replica add m replica; mopsfs replica sync m; " + rot)
	r.Sh("for list in store/.mops/objects/*/*.chunks; do printf rot >> $list; break; done")
	r.Run("fsck", "--repair", "m").Want(0, "repaired d/a")
	r.Sh(compareLarge + "; mopsfs purge --yes m/d/a")
	rig.Equal(t, "what a purge leaves", r.Sh("find store/.mops/{chunks,objects,damaged,staging} -type f"), "")
}

func TestChunkedVersionsLeaveForTheReplica(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh(editLarge + "; mopsfs replica add m replica --limit 1K; mopsfs replica sync m")
	rig.Equal(t, "the chunks that are left", r.Sh("find store/.mops/chunks -type f"), "")
	r.Sh(compareLarge + "; mopsfs fsck m")
}

func TestACloneSharesChunksToo(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh(editLarge + "; mopsfs replica add m replica; mopsfs replica sync m; mopsfs trust export > roots.pem; mopsfs unmount m")
	other := r.As("new-home")
	other.Sh("mopsfs replica clone replica clone --trust roots.pem")
	rig.Equal(t, "whole copies", r.Sh("find clone/.mops/objects -type f -size +100k"), "")
	other.Sh("mopsfs fsck clone; mopsfs mount clone m; " + compareLarge)
}

func TestUsage(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh(editLarge + "; echo one > m/gone; mopsfs sync m; rm m/gone; echo two > m/b; ln m/b m/c; mopsfs sync m")
	usage := func(args ...string) status.Usage {
		return rig.Lines[status.Usage](t, r.OK(append([]string{"usage", "--json"}, args...)...))[0]
	}
	du := func(paths string) int64 {
		return rig.Must(strconv.ParseInt(r.Sh("du -cB1 "+paths+" | tail -1 | cut -f1 | tr -d '\n'"), 10, 64))
	}
	r.Run("usage", "m").Want(0, "3 live files", "old versions", "journal", "m/d/a", "would purge 0 old versions")
	r.Run("usage", "m/nowhere").Refused("no such file")
	r.Run("usage", "m/b", "--keep", "1").Refused("directory")
	r.Run("usage", "m", "--after", "1d").Refused("--keep")
	rig.Equal(t, "the versions of a deleted file", usage("m/gone").Versions, 1)
	rig.Equal(t, "what a rule frees before its period is over", *usage("m/d", "--keep", "1", "--after", "1d").Proposed, status.Freed{})

	r.Sh("mopsfs unmount m")
	whole, d := usage("store"), usage("store/d", "--keep", "2")
	if missed := du("store") - whole.TotalBytes; missed < 0 || missed > 4096 { // .mops itself
		t.Errorf("the total is %d, and du says %d more", whole.TotalBytes, missed)
	}
	rig.Equal(t, "the largest name", whole.Largest[0].Path, "store/d/a")
	if d.Files != 1 || d.Versions != 3 || d.WholeBytes < 15<<20 || d.VersionBytes < 2<<20 || d.VersionBytes > 4<<20 {
		t.Errorf("three versions of 2 MiB of noise: %+v", d)
	}
	const kept = "$(find store/.mops/{chunks,objects} -type f)"
	before := du(kept)
	r.Run("thin", "store/d", "--keep", "2").Want(0, "purged 2 old versions")
	rig.Equal(t, "what the rule has freed", status.Freed{Versions: 2, Bytes: before - du(kept)}, *d.Proposed)
}
