//go:build linux

package test

import (
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func TestIndependentOnAMountedStore(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	outside := outsideTSA(r)
	first := r.Run("mount", "store", "m", "--settle", "20ms").Want(0)
	rig.Equal(t, "the hint is on standard error alone", strings.Contains(first.Err, "--independent public") && !strings.Contains(first.Out, "--independent"), true)
	r.Save("old", "old")
	r.OK("renew", "m", "--independent", outside.URL, "--trust", "tsa.pem")
	rig.Equal(t, "trust", r.Status("m/old").Trust(), "independent")

	outside.left.Store(0)
	r.Save("new", "new")
	rig.Equal(t, "it is still to come", r.Status("m/new").IndependentPending != "", true)
	r.Run("sync", "--independent", "--timeout", "2s", "m").Want(3, "independent date")
	r.OK("unmount", "m")

	outside.left.Store(1 << 30)
	rig.Equal(t, "a second hint", strings.Contains(r.Run("mount", "store", "m").Want(0).Err, "--independent"), false)
	r.Eventually("the date", func() bool { return r.Status("m/new").Trust() == "independent" })
	rig.Equal(t, "attestations", r.Status("m/old").Attestations, 2)
}
