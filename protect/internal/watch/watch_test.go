package watch

import (
	"slices"
	"testing"
	"time"

	"mopsfs/protect/internal/disk"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func TestAlarm(t *testing.T) {
	type troubles = map[string]time.Duration
	var a Alarm[string]
	both := troubles{"disk": 0, "attester": 10 * time.Second}
	for _, step := range []struct {
		what  string
		after time.Duration
		now   troubles
		want  []string
	}{
		{"one without grace is told at once", 0, both, []string{"disk"}},
		{"and only once", 9 * time.Second, both, nil},
		{"both pass", 10 * time.Second, nil, nil},
		{"a trouble that returns is new", 11 * time.Second, both, []string{"disk"}},
		{"the other has lasted", 21 * time.Second, both, []string{"attester"}},
		{"a day later", 25 * time.Hour, both, []string{"attester", "disk"}},
	} {
		got := slices.Sorted(slices.Values(a.Update(start.Add(step.after), step.now)))
		if !slices.Equal(got, step.want) {
			t.Errorf("%s: told %q, want %q", step.what, got, step.want)
		}
	}
}

func TestBurst(t *testing.T) {
	for what, c := range map[string]struct {
		limit, changes, names int
		apart                 time.Duration
		want                  int64
	}{
		"one short of the limit":    {30, 29, 29, time.Second, 0},
		"the limit":                 {30, 30, 30, time.Second, 1},
		"an attack of hours is one": {30, 10000, 10000, time.Second, 1},
		"one file saved often":      {30, 1000, 3, time.Second, 0},
		"a day's ordinary work":     {30, 500, 500, time.Minute, 0},
		"no limit":                  {0, 1000, 1000, 0, 0},
	} {
		b := Burst[int]{Limit: c.limit}
		for i := range c.changes {
			began, started := b.Note(start.Add(time.Duration(i)*c.apart), i%c.names)
			if started && !began.Equal(start) {
				t.Errorf("%s: it began at %v", what, began)
			}
		}
		if b.Count() != c.want {
			t.Errorf("%s: %d bursts, want %d", what, b.Count(), c.want)
		}
	}
}

func TestBurstAfterQuiet(t *testing.T) {
	b := Burst[int]{Limit: 4}
	for i := range 8 {
		b.Note(start.Add(time.Duration(i/4)*time.Hour), i)
	}
	if b.Count() != 2 {
		t.Errorf("%d bursts, want 2", b.Count())
	}
}

func TestNearlyFull(t *testing.T) {
	const mib, gib, inodes = 1 << 20, 1 << 30, 1 << 20
	for _, c := range []struct {
		room disk.Room
		size int64
		want bool
	}{
		{disk.Room{Bytes: 99 * mib, Files: inodes}, 200 * mib, true},
		{disk.Room{Bytes: 101 * mib, Files: inodes}, 200 * mib, false},
		{disk.Room{Bytes: 4 * gib, Files: inodes}, 100 * gib, true},
		{disk.Room{Bytes: 11 * gib, Files: inodes}, 10000 * gib, false},
		{disk.Room{Bytes: 50 * gib, Files: 999}, 100 * gib, true},
	} {
		if got := NearlyFull(c.room, c.size); got != c.want {
			t.Errorf("%+v of %d: %v", c.room, c.size, got)
		}
	}
}
