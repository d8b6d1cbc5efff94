//go:build linux

package disks

import "mopsfs/test/internal/rig"

// largeVersions edits a file that is kept in chunks, in place and by rename.
func largeVersions(r *rig.Rig, d *rig.Disk) {
	r.Mount("--settle", "1h")
	r.Sh(`head -c 1500K /dev/urandom > m/apart/a; keep() { mopsfs sync m; cp m/apart/a $1; }; keep v1
		echo more >> m/apart/a; keep v2
		printf edit | dd of=m/apart/a bs=1 seek=700000 conv=notrunc status=none; keep v3
		(echo first; cat v3) > m/apart/new; mv m/apart/new m/apart/a; keep v4`)
	remount(r, d)
	rig.Equal(r.T, "whole copies", r.Sh("find store/.mops/objects -type f -size +100k"), "")
	r.Sh(`for i in 1 2 3 4; do cmp v$i m/apart/.mops/files/a/versions/$i; done
		mopsfs restore m/apart/a --version 2; cmp v2 m/apart/a`)
	wantSound(r, d)
	r.Sh("mopsfs purge --yes m/apart/a")
	rig.Equal(r.T, "what a purge leaves", r.Sh("find store/.mops/{chunks,objects} -type f"), "")
}
