// Package corpus reads, for tests, the public test data that is kept in
// ../shared beside the repository.
package corpus

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
)

var shared = func() string {
	dir, _ := os.Getwd() // without it, no data is found
	for dir != filepath.Dir(dir) {
		_, err := os.Stat(filepath.Join(dir, "go.mod"))
		if dir = filepath.Dir(dir); err == nil {
			break
		}
	}
	return filepath.Join(dir, "shared")
}()

// Table returns the rows of a folder's cases.tsv, each by its columns' names, or
// none if the folder is absent.
func Table(folder string) (rows []map[string]string) {
	table, err := os.ReadFile(filepath.Join(shared, folder, "cases.tsv"))
	if err != nil {
		return nil
	}
	lines := strings.Split(strings.TrimRight(string(table), "\n"), "\n")
	columns := strings.Split(lines[0], "\t")
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, value := range strings.Split(line, "\t") {
			row[columns[i]] = value
		}
		rows = append(rows, row)
	}
	return rows
}

// Files returns the files of a folder that a comma-separated list names, each
// with the suffix added.
func Files(t testing.TB, folder, names, suffix string) (files [][]byte) {
	for _, name := range strings.FieldsFunc(names, func(r rune) bool { return r == ',' }) {
		b, err := os.ReadFile(filepath.Join(shared, folder, name+suffix))
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, b)
	}
	return files
}

// A Case is a record of another tool, with its files.
type Case struct {
	Name, Kind string
	Record     []byte
	Data       [][]byte
	Roots      []byte // PEM, for a token without certificates
	Intact     bool
	First      time.Time
	Timestamps int
}

// Load returns the cases of those corpora of records that are present.
func Load(t testing.TB) (cases []Case) {
	for _, corpus := range []string{"corpus", "corpus-2"} {
		for _, row := range Table(corpus) {
			folder := filepath.Join(corpus, row["case"])
			c := Case{
				Name: row["case"], Kind: row["kind"], Intact: row["expect"] == "intact",
				Record: Files(t, folder, row["record"], "")[0], Data: Files(t, folder, row["data"], ""),
			}
			c.Roots, _ = os.ReadFile(filepath.Join(shared, folder, "tsa-certs.pem"))
			var err error
			if c.First, err = time.Parse(time.RFC3339, row["first_time"]); err != nil {
				t.Fatal(err)
			}
			if c.Timestamps, err = strconv.Atoi(row["timestamps"]); err != nil {
				t.Fatal(err)
			}
			cases = append(cases, c)
		}
	}
	return cases
}
