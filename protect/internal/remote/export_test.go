package remote

import (
	"time"

	"mopsfs/protect/internal/disk"
)

// TestPartSize is the least that S3 allows.
const TestPartSize = 5 << 20

// OpenHasty is Open with short pauses and small parts.
func OpenHasty(address, endpoint string, patience time.Duration) (Bucket, error) {
	return open(address, endpoint, tuning{patience: patience, pause: time.Millisecond, partSize: TestPartSize})
}

// WrapDisk puts a directory on another disk.
func WrapDisk(b Bucket, wrap func(disk.File) disk.File) {
	b.(*directory).openDir = func(path string) (disk.File, error) {
		f, err := disk.OpenDir(path)
		return wrap(f), err
	}
}

// Idle reports whether no call to a directory is under way.
func Idle(b Bucket) bool { return len(b.(*directory).calls) == 0 }
