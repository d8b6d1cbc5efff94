package journal

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
)

// The formats of a store: of its segments and of what they hold. Both are read,
// and only the second is written.
const (
	format1 = "1"
	format2 = "2"
)

// identityPath repeats the line that starts every segment, so that damage to
// one copy does not cost the store its identity.
const identityPath = Dir + "/identity"

// An Identity tells a store from all others. Its copies share it.
type Identity struct {
	ID         string // 32 hexadecimal digits
	Simulation bool   // made under a simulated clock
	Format1    bool   // no copy of the identity says format 2 yet
}

// line returns the identity as a file of the given format starts with it. It has
// the same length in both.
func (id Identity) line(format string) []byte {
	clock := "real"
	if id.Simulation {
		clock = "simulation"
	}
	line := fmt.Appendf(nil, "mopsfs journal %s %s %s", format, id.ID, clock)
	return fmt.Appendf(line, " %08x\n", crc32.Checksum(line, castagnoli))
}

// Matches reports whether line is this identity's, in either format.
func (id Identity) Matches(line []byte) bool {
	return bytes.Equal(line, id.line(format2)) || bytes.Equal(line, id.line(format1))
}

// starts reports whether data begins with this identity's line.
func (id Identity) starts(data []byte) bool { return id.Matches(data[:min(len(data), id.size())]) }

// size returns the length of the line.
func (id Identity) size() int { return len(id.line(format2)) }

// ReadIdentity returns the identity of the journal in a private directory, or the
// zero Identity if no copy of it is left. A format that is not known is an error.
func ReadIdentity(private disk.File) (Identity, error) {
	j := &Journal{private: private}
	numbers, err := j.segments()
	if err != nil {
		return Identity{}, err
	}
	names := []string{identityPath}
	for _, n := range numbers {
		names = append(names, j.path(n))
	}
	var found Identity
	var unknown error
	for _, name := range names {
		line, err := firstLine(private, name)
		if disk.Unreadable(err) {
			unknown = err // and no harm, if another copy can be read
		} else if err != nil {
			return Identity{}, err
		}
		fields := strings.Fields(string(line))
		if len(fields) < 3 || fields[0] != "mopsfs" || fields[1] != "journal" {
			continue
		}
		if format := fields[2]; format != format1 && format != format2 {
			unknown = fmt.Errorf("the store has format version %q, and this mopsfs reads versions %s and %s: use a newer one", format, format1, format2)
			if sum := len(line) - 10; sum > 0 && string(line[sum:]) == fmt.Sprintf(" %08x\n", crc32.Checksum(line[:sum], castagnoli)) {
				return Identity{}, unknown // not damage: a later release has written here
			}
		} else if len(fields) == 6 {
			id := Identity{ID: fields[3], Simulation: fields[4] == "simulation", Format1: format == format1}
			intact := len(id.ID) == 32 && strings.Trim(id.ID, "0123456789abcdef") == "" && bytes.Equal(id.line(format), line)
			if intact && (found.ID == "" || found.Format1 && found.Matches(line)) {
				found = id
			}
		}
	}
	if found.ID == "" {
		return found, unknown
	}
	return found, nil
}

// firstLine returns the first line of a file, or nothing if there is no file.
func firstLine(private disk.File, path string) ([]byte, error) {
	start, bad, err := disk.Salvage(private, path, 0, 256)
	if len(bad) > 0 {
		return nil, fmt.Errorf("reading %s: %w", path, unix.EIO)
	}
	if disk.Absent(err) || errors.Is(err, unix.EISDIR) {
		err = nil
	}
	return start[:bytes.IndexByte(start, '\n')+1], err
}

// Seed makes the journal of a clone from a copy of its identity.
func Seed(private disk.File, identity []byte) error {
	if err := errors.Join(disk.MakeDirs(private, Dir), disk.WriteFile(private, identityPath, identity)); err != nil {
		return err
	}
	id, err := ReadIdentity(private)
	if err == nil && id.ID == "" {
		err = errors.New("its identity is damaged")
	}
	return err
}

// Identity returns the line that Seed takes.
func (j *Journal) Identity() []byte { return j.identity.line(format2) }

// Is reports whether a line, such as a replica holds, names this journal. One
// from before the store became format 2 still does.
func (j *Journal) Is(line []byte) bool { return j.identity.Matches(line) }

// Format1 reports whether Upgrade has yet to be called.
func (j *Journal) Format1() bool { return j.format1.Load() }

// Upgrade durably makes the store format 2, which a program that knows only
// format 1 refuses. It comes before the first Append, and must not overlap one.
func (j *Journal) Upgrade() error {
	if err := disk.WriteFile(j.private, identityPath, j.Identity()); err != nil {
		return fmt.Errorf("making the store format 2: %w", err)
	}
	j.format1.Store(false)
	return nil
}
