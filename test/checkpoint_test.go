package test

import (
	"bufio"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// keepRunning starts a Python program, and returns once it has printed a line.
func keepRunning(t *testing.T, r *rig.Rig, program string, args ...string) (kill func()) {
	t.Helper()
	cmd := r.Command(rig.Tool(t, "python3"), append([]string{"-u", "-c", program}, args...)...)
	out := rig.Must(cmd.StdoutPipe())
	r.Check(cmd.Start())
	kill = func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	t.Cleanup(kill)
	_, err := bufio.NewReader(out).ReadString('\n')
	r.Check(err)
	return kill
}

func awaitVersions(r *rig.Rig, name string, count int) {
	r.Eventually(name+" has versions", func() bool {
		return strings.Count(r.Try(`cat "m/.mops/files/$1/history"`, name).Out, "checkpoint") >= count
	})
}

func TestLogsInUseGetVersions(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--checkpoint", "1s", "--settle", "1m")
	r.OK("retain", "m", "1y")
	kill := keepRunning(t, r, `
import time
held = open("m/held.log", "ab", buffering=0)
print()
while True:
    held.write(b"a line\n")
    with open("m/reopened.log", "ab") as f: f.write(b"a line\n")
    time.sleep(0.05)`)
	for _, name := range []string{"held.log", "reopened.log"} {
		awaitVersions(r, name, 2)
		st := r.Status("m/" + name)
		if status.Severity(st.State) != 1 || st.ProtectedUpTo.IsZero() {
			t.Errorf("got %s", st.Text())
		}
		rig.Equal(t, "what is left of a copy without its lines", strings.ReplaceAll(r.Versions(name)[1], "a line\n", ""), "")
	}
	kill()
	r.Sync()
	r.Try("echo more >> m/held.log").Want(1, "not permitted")
	r.OK("fsck", "m")
}

// The program keeps two pages far apart in step, and never calls msync.
func TestSharedMappingIsCopiedAsOfOneInstant(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--checkpoint", "1s")
	kill := keepRunning(t, r, `
import mmap, os, time
fd = os.open("m/mapped", os.O_RDWR | os.O_CREAT, 0o644)
os.ftruncate(fd, 4 << 20)
pages = mmap.mmap(fd, 0)
for n in range(1, 10**9):
    for at in range(0, 4 << 20, 1 << 18): pages[at:at + 10] = b"%010d" % n
    if n == 1: print()
    if n % 20 == 0: time.sleep(0.001)`)
	awaitVersions(r, "mapped", 2)
	versions := r.Versions("mapped")
	kill()
	for _, v := range versions {
		first, last := rig.Must(strconv.Atoi(v[:10])), rig.Must(strconv.Atoi(v[15<<18:][:10]))
		if first != last && first != last+1 {
			t.Errorf("a copy has round %d at its start and %d at its end", first, last)
		}
	}
}

// transfers moves amounts between rows for ever, so that their sum stays zero.
// Its cache is so small that pages are written before their commit.
const transfers = `
import random, sqlite3, sys, time
db = sqlite3.connect("m/books.db", isolation_level=None)
db.executescript(sys.argv[1] + "; pragma cache_size=5; create table account(amount, padding); create table rounds(n)")
db.execute("with recursive n(i) as (select 1 union all select i+1 from n where i < 200) insert into account select 0, zeroblob(900) from n")
def transfer():
    db.execute("begin")
    for _ in range(20):
        db.execute("update account set amount = amount + 1 where rowid = ?", (random.randint(1, 200),))
        db.execute("update account set amount = amount - 1 where rowid = ?", (random.randint(1, 200),))
    db.execute("insert into rounds values (1)")
for _ in range(3): transfer(); db.execute("commit")
if len(sys.argv) > 2:
    transfer(); db.execute("update account set amount = 7"); print(); time.sleep(600)
print()
while True: transfer(); db.execute("commit"); time.sleep(0.02)`

// soundRounds returns how many transactions a version has, if it is sound.
func soundRounds(t *testing.T, r *rig.Rig, version string) int {
	t.Helper()
	r.Write("copy.db", version)
	var rounds int
	got := r.Sh("sqlite3 copy.db 'pragma integrity_check; select sum(amount) from account; select count(*) from rounds'")
	if _, err := fmt.Sscanf(got, "ok\n0\n%d", &rounds); err != nil {
		t.Fatalf("a version is not sound: %s", got)
	}
	return rounds
}

func TestBusyDatabaseHasSoundVersions(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "sqlite3")
	for _, mode := range []string{"wal", "delete", "persist; pragma synchronous=off", "memory", "off; pragma synchronous=off"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := rig.Mounted(t, "--checkpoint", "1s")
			kill := keepRunning(t, r, transfers, "pragma journal_mode="+mode)
			before := strings.Count(r.Try("cat m/.mops/files/books.db/history").Out, "checkpoint")
			awaitVersions(r, "books.db", before+3)
			versions := r.Versions("books.db")[before+1:] // the one under way may be from before the tables
			kill()
			if first, second := soundRounds(t, r, versions[0]), soundRounds(t, r, versions[1]); first < 3 || second <= first {
				t.Errorf("two versions have %d and %d transactions", first, second)
			}
		})
	}
}

func TestDatabaseOfAKilledProgramKeepsItsCommittedRows(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "sqlite3")
	for mode, log := range map[string]string{"wal": "books.db-wal", "truncate": "books.db-journal"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := rig.Mounted(t)
			keepRunning(t, r, transfers, "pragma journal_mode="+mode, "and stop half way")()
			r.Sync()
			rig.Equal(t, "states", r.State("books.db")+" "+r.State(log), "protected protected")
			rig.Equal(t, "transactions in the copy", soundRounds(t, r, r.Versions("books.db")[0]), 3)

			// The pair is protected as well where it is only found.
			r.Sh(`mkdir other; cp m/books.db "m/$1" other; mopsfs protect other`, log)
			rig.Equal(t, "the log that was found", r.Status("other/"+log).State, "protected")

			r.Sh("sqlite3 m/books.db 'select count(*) from rounds'; mopsfs sync m; mopsfs fsck m")
		})
	}
}
