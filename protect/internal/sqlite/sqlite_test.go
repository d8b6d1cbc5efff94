package sqlite_test

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"mopsfs/protect/internal/sqlite"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func run(t *testing.T, dir, db, script string) string {
	t.Helper()
	if _, err := exec.LookPath("sqlite3"); err != nil {
		t.Skip("sqlite3 is not installed")
	}
	cmd := exec.Command("sqlite3", "-bail", db)
	cmd.Dir, cmd.Stdin = dir, strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return strings.Join(strings.Fields(string(out)), " ")
}

// interrupted returns a database and its log from the middle of a third transaction,
// which has outgrown the cache. The two before it have left 300 and 301 rows of 1.
func interrupted(t *testing.T, settings, suffix string) (db, log []byte) {
	t.Helper()
	dir := t.TempDir()
	run(t, dir, "live", settings+`; pragma cache_size=5;
		create table t as with recursive n(i) as (select 1 union all select i+1 from n where i < 300) select 1 a, zeroblob(500) b from n;
		insert into t values (1, 0);
		begin; update t set a = 5, b = randomblob(600);
.shell cp live db; cp live`+suffix+" log\n")
	return must(os.ReadFile(filepath.Join(dir, "db"))), must(os.ReadFile(filepath.Join(dir, "log")))
}

// recovered returns what sqlite3 says of a database once a log is worked into it.
func recovered(t *testing.T, db, log []byte, limit int) (string, error) {
	t.Helper()
	dir := t.TempDir()
	f := must(os.Create(filepath.Join(dir, "db")))
	must(f.Write(db))
	if err := errors.Join(sqlite.Recover(f, bytes.NewReader(log), int64(limit)), f.Close()); err != nil {
		return "", err
	}
	return run(t, dir, "db", "pragma integrity_check; select sum(a) from t;"), nil
}

func TestRecoverLeavesWhatIsCommitted(t *testing.T) {
	for settings, suffix := range map[string]string{
		"pragma journal_mode=wal":                             sqlite.WALSuffix,
		"pragma page_size=512; pragma journal_mode=wal":       sqlite.WALSuffix,
		"pragma journal_mode=delete":                          sqlite.JournalSuffix,
		"pragma journal_mode=persist; pragma synchronous=off": sqlite.JournalSuffix,
	} {
		t.Run(settings, func(t *testing.T) {
			db, log := interrupted(t, settings, suffix)
			if !must(sqlite.Hot(bytes.NewReader(log))) || must(sqlite.Hot(bytes.NewReader(db))) {
				t.Error("the log is not told from the database")
			}
			if got := must(recovered(t, db, log, len(db)+len(log))); got != "ok 301" {
				t.Errorf("sqlite3 says %q", got)
			}
			if _, err := recovered(t, db, log, 0); !errors.Is(err, sqlite.ErrDamaged) {
				t.Errorf("a log that claims too many pages gives %v", err)
			}
		})
	}
}

func TestTransactionWithABadChecksumIsLeftOut(t *testing.T) {
	db, log := interrupted(t, "pragma journal_mode=wal", sqlite.WALSuffix)
	const header, frame = 32, 24 + 4096
	lastCommit := 0
	for at := header; at+frame <= len(log); at += frame {
		if !bytes.Equal(log[at+4:at+8], make([]byte, 4)) {
			lastCommit = at
		}
	}
	log[lastCommit+frame-1]++
	if got := must(recovered(t, db, log, len(db)+len(log))); got != "ok 300" {
		t.Errorf("sqlite3 says %q", got)
	}
}
