// Package watch decides when a person is to be told of a store's troubles.
//
// It is given facts and the time, and touches nothing itself. An [Alarm] turns
// troubles that are seen again and again into one alert each. A [Burst] notices
// when many files lose their attested bytes in a short time, as under ransomware.
package watch

import (
	"slices"
	"sync"
	"time"

	"mopsfs/protect/internal/disk"
)

// An Alarm remembers which troubles, each known by a key, have been told of.
// The zero value is ready to use.
type Alarm[K comparable] struct{ open map[K]episode }

type episode struct {
	since time.Time
	told  time.Time // zero until then
}

// remindAfter is when a trouble that has not gone is told of again.
const remindAfter = 24 * time.Hour

// Update takes all the present troubles, each with how long it must have lasted
// to matter, and returns those to tell of now.
func (a *Alarm[K]) Update(now time.Time, troubles map[K]time.Duration) (tell []K) {
	open := map[K]episode{}
	for key, grace := range troubles {
		e, known := a.open[key]
		if !known {
			e.since = now
		}
		if now.Sub(e.since) >= grace && (e.told.IsZero() || now.Sub(e.told) >= remindAfter) {
			e.told, tell = now, append(tell, key)
		}
		open[key] = e
	}
	a.open = open
	return tell
}

// Window is the time within which changes count as one burst.
const Window = 10 * time.Minute

// A Burst counts the names, each known by a key, that were overwritten or deleted
// within the last Window. It is safe for concurrent use.
type Burst[K comparable] struct {
	Limit int // how many make a burst; zero for no watching

	mu     sync.Mutex
	recent []change[K] // the oldest first, and no more than Limit
	going  bool
	bursts int64
}

type change[K comparable] struct {
	name K
	at   time.Time
}

// Note counts a name. If that starts a burst, it returns when the first of its
// changes was made. The burst lasts until the changes have thinned out to half.
func (b *Burst[K]) Note(now time.Time, name K) (began time.Time, started bool) {
	if b.Limit <= 0 {
		return began, false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.recent = slices.DeleteFunc(b.recent, func(c change[K]) bool { return now.Sub(c.at) > Window })
	if len(b.recent) <= b.Limit/2 {
		b.going = false
	}
	if slices.ContainsFunc(b.recent, func(c change[K]) bool { return c.name == name }) {
		return began, false
	}
	b.recent = append(b.recent[max(len(b.recent)+1-b.Limit, 0):], change[K]{name, now})
	if b.going || len(b.recent) < b.Limit {
		return began, false
	}
	b.going = true
	b.bursts++
	return b.recent[0].at, true
}

// Count returns how many bursts there have been.
func (b *Burst[K]) Count() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.bursts
}

// NearlyFull reports whether a disk of some size is about to refuse changes: it has
// under 100 MiB or 1,000 inodes left, or under a twentieth and under 10 GiB.
func NearlyFull(room disk.Room, size int64) bool {
	return room.Bytes < max(100<<20, min(size/20, 10<<30)) || room.Files < 1000
}
