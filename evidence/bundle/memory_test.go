package bundle_test

import (
	"archive/zip"
	"crypto/rand"
	"fmt"
	"strings"
	"testing"
)

func TestPaddingBuysNoRoomForEvidence(t *testing.T) {
	padding := make([]byte, 1<<20)
	_, _ = rand.Read(padding) // never fails
	for _, names := range [][]string{
		{"folder.mops.er.xml", "sub/folder.mops.er.xml"},
		{".mops/a.p7s", ".mops/b.p7s"},
	} {
		u := unpack(write(sample()))
		u.put(".mops/README.txt", string(padding))
		for _, name := range names { // neither is too large by itself
			u.put(name, strings.Repeat(" ", 9<<20))
		}
		_, err := verify(u.zip())
		wantError(t, err, "cap of 25 times its packed size")
	}
}

func TestImpliedFoldersAreCapped(t *testing.T) {
	var deep []zip.FileHeader
	for i := range 110 {
		deep = append(deep, zip.FileHeader{Name: fmt.Sprint(i, strings.Repeat("/d", 999))})
	}
	_, err := verify(unpack(write(sample())).zip(deep...))
	wantError(t, err, "folders that have no entry")
}
