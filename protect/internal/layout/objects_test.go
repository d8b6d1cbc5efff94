package layout_test

import (
	"bytes"
	"testing"

	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/remote"
	parts "mopsfs/protect/internal/testparts"
)

func TestUnreadableSectorCostsOnlyItself(t *testing.T) {
	b := &parts.OneObject{Data: parts.RandomBytes(20000), BadSector: 8192}
	want := bytes.Clone(b.Data)
	clear(want[8192:12288])
	got, err := layout.Salvage(t.Context(), b, remote.Object{Size: 20000})
	if err != nil || !bytes.Equal(got, want) {
		t.Errorf("salvaged %d bytes, %v", len(got), err)
	}
}
