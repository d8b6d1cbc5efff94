package test

import (
	"os"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func TestMistakesGetOneClearLine(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Write("full/file", "x")
	for line, words := range map[string]string{
		"mount store m2":                 "mopsfs unmount",
		"mount store2 m":                 "busy",
		"mount store2 store2/m":          "choose a directory outside",
		"mount store2 store2":            "choose a directory outside",
		"mount m3/store m3":              "choose a store outside",
		"mount store2 full":              "not empty",
		"mount store2 full/file":         "not a directory",
		"mount full/file m2":             "not a directory",
		"mount m m2":                     "store comes first",
		"mount store/inner m2":           "inside the store",
		"mount . /proc":                  "busy",
		"mount store2 m2 --folders as":   "sls or mds",
		"mount store2 m2 --tsa ftp://x":  "must be a URL",
		"mount store2 m2 --read-only":    "a store that exists",
		"mount store2":                   "mopsfs mount STORE DIR",
		"unmount full":                   "not a mopsfs mount",
		"status nowhere":                 "no such file",
		"status m/nowhere":               "no such file",
		"status full/file":               "neither in a mopsfs mount nor in a store",
		"status m/.mops/status":          "part of the evidence",
		"sync m/nowhere":                 "no such file",
		"log m/nowhere":                  "no such file",
		"protect nowhere":                "not a directory",
		"protect store --folders mds":    "unmount it first",
		"fsck store --rebuild":           "unmount it first",
		"renew m --hash md5":             "sha384",
		"verify --record full/file full": "full/file",
		"verify --trust full/file m":     "full/file",
		"frobnicate":                     "mopsfs help",
	} {
		t.Run(line, func(t *testing.T) {
			sub := *r
			sub.T = t
			sub.Run(strings.Fields(line)...).Refused(words)
		})
	}
	r.Sh("test ! -e store2; test ! -e store/inner")

	f := rig.Must(os.Open(r.Path("m")))
	r.Run("unmount", "m").Refused("busy", "try again")
	r.Check(f.Close())
	r.Kill()
	r.Run("status", "m/a").Refused("mopsfs mount")
	r.OK("unmount", "m")
}

func TestMissingFUSE(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	r.With("PATH=/nowhere").Run("mount", "store", "m").Refused("install")
	rig.NeedRoot(t)
	r.Try("unshare --mount sh -c 'mount -t tmpfs none /dev; mopsfs mount store m'").Refused("/dev/fuse is missing", "modprobe")
}

func TestUnknownFormatIsRefusedByName(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh("mkdir store; mopsfs protect store; sed -i '1s/^mopsfs journal 2 /mopsfs journal 77 /' store/.mops/journal/*; cp -a store before")
	r.Run("protect", "store").Refused(`version "77"`)
	r.Sh("diff -r store before")
}
