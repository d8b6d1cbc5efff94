package test

import (
	"testing"

	"mopsfs/test/internal/rig"
)

func TestDeadMount(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Kill()
	r.Run("status", "m/a").Refused("mopsfs mount")
	r.OK("unmount", "m")
}

func TestMissingFUSE(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	rig.NeedRoot(t)
	r.Try("unshare --mount sh -c 'mount -t tmpfs none /dev; mopsfs mount store m'").Refused("/dev/fuse is missing", "modprobe")
}
