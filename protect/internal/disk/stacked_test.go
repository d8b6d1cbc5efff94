package disk

import (
	"testing"

	"golang.org/x/sys/unix"
)

func TestWhichMountsMayBeStacked(t *testing.T) {
	const table = `40 1 0:51 / /mnt/pool rw - fuse.mergerfs a:b rw
41 1 7:3 / /mnt/stick rw shared:1 - fuseblk /dev/loop3 rw
42 1 0:5 / /mnt/server rw - fuse.sshfs host: rw
43 1 0:52 / /mnt/bound rw - fuse fuseblk rw
`
	for name, c := range map[string]struct {
		device uint64
		want   bool
	}{
		"a pool":          {unix.Mkdev(0, 51), true},
		"a block device":  {unix.Mkdev(7, 3), false},
		"sshfs":           {unix.Mkdev(0, 5), false},
		"one of no type":  {unix.Mkdev(0, 52), true},
		"one not in list": {unix.Mkdev(0, 9), true},
	} {
		if got := mayBeStacked(table, c.device); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}
