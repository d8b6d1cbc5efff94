package journal

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
)

// The sizes of a segment's first line and of a frame less its payload, from
// docs/store-format.md.
const (
	lineSize = 64
	overhead = 4 + 4 + 8 + 1 + 3*4 + 32 + 12 + 4
)

const firstSegment = "journal/00000001.log"

var testIdentity = Identity{ID: "0123456789abcdef0123456789abcdef"}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a journal whose frames all have one size, in groups of four:
// one record that is written twice, around two that are written once.
type fixture struct {
	*Journal
	t     *testing.T
	disk  *faulty.Disk
	frame int
	end   End
}

func newFixture(t *testing.T, frame, groups int) *fixture {
	f := &fixture{t: t, disk: faulty.New(faulty.Local, "/private"), frame: frame, end: End{At: position(1, 0)}}
	f.open("home")
	check(t, f.Init())
	for range groups {
		check(t, f.add('a'))
	}
	return f
}

func (f *fixture) open(key string) {
	private, err := f.disk.Open("/private")
	check(f.t, err)
	f.Journal = New(private, testIdentity, []byte(key))
}

func (f *fixture) add(fill byte) error {
	payload := bytes.Repeat([]byte{fill}, f.frame-overhead)
	_, end, err := f.Append(f.end, []Record{{Type: 1, Payload: payload}}, []Record{{Type: 2, Payload: payload}, {Type: 3, Payload: payload}})
	if err == nil {
		f.end = end
	}
	return err
}

// offset returns where the record with a number starts in the first segment.
func (f *fixture) offset(number int) int { return lineSize + (number-1)*f.frame }

func (f *fixture) contents() []byte {
	data, err := disk.ReadFile(f.private, firstSegment)
	check(f.t, err)
	return data
}

func (f *fixture) replace(data []byte) {
	check(f.t, disk.WriteFile(f.private, firstSegment, data))
	f.Release()
}

// flip changes a byte in the payload of each of the records.
func (f *fixture) flip(numbers ...int) {
	data := f.contents()
	for _, n := range numbers {
		data[f.offset(n)+30] ^= 1
	}
	f.replace(data)
}

func (f *fixture) spoil(offset int64) { check(f.t, f.disk.Spoil("/private/"+firstSegment, offset)) }

// scan returns the report, and how many records were passed on.
func (f *fixture) scan(known Head) (report Report, records int) {
	report, err := f.Scan(known, func(group []Record) error {
		records += len(group)
		return nil
	})
	check(f.t, err)
	return report, records
}

func crc32c(b []byte) uint32 { return crc32.Checksum(b, crc32.MakeTable(crc32.Castagnoli)) }

func withChecksum(line string) []byte {
	return fmt.Appendf(nil, "%s %08x\n", line, crc32c([]byte(line)))
}

func TestFormat(t *testing.T) {
	f := newFixture(t, overhead+2, 2)
	want := withChecksum("mopsfs journal 2 " + testIdentity.ID + " real")
	var previous []byte
	for i, recordType := range []byte{1, 2, 3, 1, 1, 2, 3, 1} {
		frame := []byte{
			0xf5, 0x4d, 0x6f, 0x50, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0, byte(i + 1), recordType,
			0, 0, 0, byte(i % 4), 0, 0, 0, 4, 0, 0, 0, 1, 'a', 'a',
		}
		sum := sha256.Sum256(slices.Concat(previous, frame))
		frame, previous = append(frame, sum[:]...), sum[:]
		mac := hmac.New(sha256.New, []byte("home"))
		mac.Write(frame)
		frame = append(frame, mac.Sum(nil)[:12]...)
		want = append(want, binary.BigEndian.AppendUint32(frame, crc32c(frame))...)
	}
	if got := f.contents(); !bytes.Equal(got, want) {
		t.Errorf("the segment is\n%x, want\n%x", got, want)
	}
	if f.end.Head.Number != 8 || !bytes.Equal(f.end.Head.Chain, previous) || f.end.At != position(1, len(want)) {
		t.Errorf("the end is %+v", f.end)
	}
}

func TestASegmentEndsAfter16MiB(t *testing.T) {
	f := newFixture(t, 100, 1)
	f.replace(append(f.contents(), make([]byte, 16<<20-f.offset(5))...))
	f.end.At = position(1, 16<<20)
	check(t, f.add('b'))
	if f.end.At != position(1, 16<<20+400) {
		t.Fatalf("at 16 MiB, the group ends at %s", f.end.At.Name())
	}
	check(t, f.add('c'))
	f.disk.PowerCut(faulty.KeepNothing)
	f.open("home")
	second, err := disk.ReadFile(f.private, "journal/00000002.log")
	if err != nil || len(second) != lineSize+400 || !bytes.HasPrefix(second, f.Identity()) {
		t.Errorf("the second segment has %d bytes: %v", len(second), err)
	}
}

func TestRead(t *testing.T) {
	f := newFixture(t, 4096, 2)
	at := func(number int) Position { return position(1, f.offset(number)) }
	f.flip(3)
	f.replace(f.contents()[:f.offset(9)-1])
	f.spoil(5 * 4096)
	if r, err := f.Read(at(2)); err != nil || r.Type != 2 || r.At != at(2) || string(r.Payload) != strings.Repeat("a", 4096-overhead) {
		t.Errorf("a good record gave type %d and %d bytes: %v", r.Type, len(r.Payload), err)
	}
	for name, where := range map[string]Position{"changed": at(3), "cut short": at(8), "past the end": at(20), "in no segment": position(7, lineSize)} {
		if _, err := f.Read(where); !errors.Is(err, ErrDamaged) {
			t.Errorf("a record that is %s gave %v", name, err)
		}
	}
	if _, err := f.Read(at(5)); !errors.Is(err, unix.EIO) || errors.Is(err, ErrDamaged) {
		t.Errorf("a record that ends in a bad sector gave %v", err)
	}
	open := f.disk.Handles()
	f.Release()
	if closed := open - f.disk.Handles(); closed != 1 {
		t.Errorf("Release closed %d files", closed)
	}
}

// eachCall runs try with every call of an append, to a new segment and to one in use.
func eachCall(t *testing.T, try func(f *fixture, call int)) {
	for groups := range 2 {
		f := newFixture(t, 3000, groups)
		before := f.disk.Calls()
		check(t, f.add('b'))
		for call := range f.disk.Calls() - before {
			try(newFixture(t, 3000, groups), call)
		}
	}
}

func TestAGroupOutlivesAPowerCutWholeOrNotAtAll(t *testing.T) {
	for seed := range uint64(16) {
		eachCall(t, func(f *fixture, call int) {
			known := f.end.Head
			f.disk.FailAt(f.disk.Calls()+call, faulty.Stop)
			acknowledged := f.add('b') == nil
			f.disk.PowerCut(seed)
			f.open("home")
			report, records := f.scan(known)
			added := records - int(known.Number)
			if known.Number == 0 && len(report.Damage) > 0 {
				return // with no head to go by, a torn group cannot be told from damage
			}
			if added != 4 && (added != 0 || acknowledged) || len(report.Damage) > 0 || report.RolledBack || report.Foreign {
				t.Fatalf("seed %d, call %d: %d records added, %+v", seed, call, added, report)
			}
			f.end = report.End
			check(t, f.add('c'))
			if report, after := f.scan(f.end.Head); after != records+4 || len(report.Damage) > 0 {
				t.Fatalf("seed %d, call %d: then %d records, %+v", seed, call, after, report)
			}
		})
	}
}

func TestAFailedAppendIsCutForGood(t *testing.T) {
	for _, fault := range []faulty.Fault{faulty.EIOLost, faulty.EIOStored, faulty.FullLost, faulty.FullStored, faulty.PagesLost} {
		for seed := range uint64(3) {
			eachCall(t, func(f *fixture, call int) {
				f.disk.FailAt(f.disk.Calls()+call, fault)
				if f.add('b') != nil {
					check(t, f.Cut(f.end))
				}
				f.disk.PowerCut(seed)
				f.open("home")
				if report, records := f.scan(f.end.Head); records != int(f.end.Head.Number) || len(report.Damage) > 0 {
					t.Fatalf("%v in call %d, seed %d: %d records, want %d: %+v", fault, call, seed, records, f.end.Head.Number, report)
				}
			})
		}
	}
}

func TestSecure(t *testing.T) {
	for _, c := range []struct {
		fault    faulty.Fault
		readOnly bool
	}{{faulty.Stop, false}, {faulty.Stop, true}, {faulty.PagesLost, false}} {
		for groups := range 2 {
			f := newFixture(t, 3000, groups)
			f.disk.Decide(func(call faulty.Call) faulty.Fault {
				if call.Syncs {
					return c.fault
				}
				return faulty.None
			})
			if f.add('b') == nil {
				t.Fatal("an append succeeded without its sync")
			}
			f.disk.Restart()
			f.open("home")
			seen, _ := f.scan(f.end.Head)
			check(t, f.Secure(seen.LastGroup, c.readOnly))
			f.disk.PowerCut(faulty.KeepNothing)
			f.open("home")
			if report, records := f.scan(seen.End.Head); records != 4*groups+4 || len(report.Damage) > 0 {
				t.Errorf("%+v after %d groups: %d records, %+v", c, groups, records, report)
			}
		}
	}
}

func TestReadIdentity(t *testing.T) {
	write := func(f *fixture, data []byte) { check(t, disk.WriteFile(f.private, "journal/identity", data)) }
	spoil := func(f *fixture) { check(t, f.disk.Spoil("/private/journal/identity", 0)) }
	changed := func(f *fixture, from, to string) { write(f, bytes.Replace(f.Identity(), []byte(from), []byte(to), 1)) }
	for name, c := range map[string]struct {
		harm    func(*fixture)
		want    Identity
		refusal string
	}{
		"whole":                    {func(*fixture) {}, testIdentity, ""},
		"a changed ID":             {func(f *fixture) { changed(f, "0123", "4567") }, testIdentity, ""},
		"a changed version":        {func(f *fixture) { changed(f, " 2 ", " 9 ") }, testIdentity, ""},
		"one copy in a bad sector": {spoil, testIdentity, ""},
		"both in bad sectors":      {func(f *fixture) { spoil(f); f.spoil(0) }, Identity{}, unix.EIO.Error()},
		"a later version":          {func(f *fixture) { write(f, withChecksum("mopsfs journal 9 "+testIdentity.ID+" real")) }, Identity{}, `version "9"`},
		"no journal":               {func(f *fixture) { check(t, disk.RemoveAll(f.private, Dir)) }, Identity{}, ""},
	} {
		f := newFixture(t, 100, 1)
		c.harm(f)
		got, err := ReadIdentity(f.private)
		if got != c.want || (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
		if got == testIdentity {
			check(t, f.Init())
			if line, err := disk.ReadFile(f.private, "journal/identity"); !bytes.Equal(line, f.Identity()) {
				t.Errorf("%s: Init left %q, %v", name, line, err)
			}
		}
	}
}

func TestSeed(t *testing.T) {
	f := newFixture(t, 100, 0)
	line := withChecksum("mopsfs journal 1 " + testIdentity.ID + " simulation")
	if Seed(f.private, line[1:]) == nil {
		t.Error("a damaged identity was taken")
	}
	check(t, Seed(f.private, line))
	if got, err := ReadIdentity(f.private); got != (Identity{ID: testIdentity.ID, Simulation: true, Format1: true}) {
		t.Errorf("%+v, %v", got, err)
	}
}
