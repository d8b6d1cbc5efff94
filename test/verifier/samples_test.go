//go:build linux

package verifier

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

// A verdict is one line of "verify --json".
type verdict map[string]any

// A sample is files of one directory, and what the command line says of them.
type sample struct {
	dir                     string
	files, roots, timeRoots []string
	signed                  bool // it is for "verify --signatures"

	want    []verdict
	refused bool // something could not be checked
}

// rows reads a table with a header. One in ../shared may be absent.
func rows(t testing.TB, path string) (all []map[string]string) {
	b, err := os.ReadFile(path)
	if err != nil {
		t.Logf("passed over: %v", err)
		return nil
	}
	lines := strings.Split(strings.TrimSpace(string(b)), "\n")
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, value := range strings.Split(line, "\t") {
			row[strings.Split(lines[0], "\t")[i]] = value
		}
		all = append(all, row)
	}
	return all
}

func list(names ...string) []string {
	return slices.DeleteFunc(strings.Split(strings.Join(names, ","), ","), func(name string) bool { return name == "-" })
}

func named(dir, pattern string) (names []string) {
	for _, path := range rig.Must(filepath.Glob(filepath.Join(dir, pattern))) {
		names = append(names, filepath.Base(path))
	}
	return names
}

// ownSamples are the records and bundles in the repository.
func ownSamples(r *rig.Rig) (all []sample) {
	vectors := filepath.Join(rig.Checkout(), "docs/vectors")
	for _, row := range slices.Concat(rows(r.T, vectors+"/cases.tsv"), rows(r.T, vectors+"/log-cases.tsv")) {
		all = append(all, sample{dir: vectors, files: list(row["data"], row["record"]), roots: list("root.pem", "log.policy")})
	}
	for _, name := range named(vectors+"/2", "*.zip") {
		all = append(all, sample{dir: vectors + "/2", files: list(name), roots: list("signing.pem"), timeRoots: list("time.pem")})
	}
	r.Sh(`mkdir format1; tar -C format1 -xf "$1"`, filepath.Join(rig.Checkout(), "test/testdata/format1.tar.xz"))
	for _, name := range named(r.Path("format1"), "*.zip") {
		all = append(all, sample{dir: r.Path("format1"), files: list(name), roots: list("roots.pem", "log.policy")}, sample{dir: r.Path("format1"), files: list(name)})
	}
	for _, name := range named(r.Path("format1/records"), "*.er*") {
		document, _, _ := strings.Cut(name, ".")
		all = append(all, sample{dir: r.Path("format1/records"), files: list(name, document), roots: list("../roots.pem", "../log.policy")})
	}
	return all
}

// sharedSamples are those of other tools.
func sharedSamples(t testing.TB) (all []sample) {
	shared := filepath.Join(rig.Checkout(), "../shared") + "/"
	for _, set := range []string{"corpus", "corpus-2"} {
		for _, row := range rows(t, shared+set+"/cases.tsv") {
			dir := shared + set + "/" + row["case"]
			all = append(all, sample{dir: dir, files: list(row["record"], row["data"]), roots: named(dir, "*.pem")})
		}
	}
	for _, row := range rows(t, shared+"public-tsa/cases.tsv") {
		s := sample{dir: shared + "public-tsa/" + row["case"], files: list(row["data"], row["token"])}
		all = append(all, s) // by the built-in authorities alone
		s.timeRoots = list(row["trust"])
		all = append(all, s)
	}
	for _, row := range rows(t, shared+"asic/cases.tsv") {
		all = append(all, sample{dir: shared + "asic", files: list(row["file"])})
		if row["signatures"] != "0" {
			all = append(all, sample{dir: shared + "asic", files: list(row["file"]), signed: true})
		}
	}
	for _, row := range rows(t, shared+"signed-documents/cases.tsv") {
		all = append(all, sample{dir: shared + "signed-documents/" + row["case"], files: list(row["file"], row["data"]), signed: true})
	}
	return all
}

// ask runs the command line, with a new home.
func (s *sample) ask(r *rig.Rig) {
	args := []string{"verify", "--json"}
	for _, name := range s.roots {
		args = append(args, "--trust", name)
	}
	for _, name := range s.timeRoots {
		args = append(args, "--trust-time", name)
	}
	if s.signed {
		args = append(args, "--signatures")
	}
	cmd := r.As("new").Command(r.Binary, append(args, s.files...)...)
	cmd.Dir = s.dir
	result := r.Exec(cmd)
	s.want, s.refused = rig.Lines[verdict](r.T, result.Out), result.Err != ""
	for _, v := range s.want {
		delete(v, "complete") // which is for --require
	}
}

func (s sample) paths(names []string) (paths []string) {
	for _, name := range names {
		paths = append(paths, filepath.Join(s.dir, name))
	}
	return paths
}

// compare gives the page the sample, and holds its answer and what it shows to the command line's.
func (s sample) compare(p page) {
	p.clear()
	for selector, names := range map[string][]string{"[name=roots]": s.roots, "[name=time-roots]": s.timeRoots} {
		if len(names) > 0 {
			p.setFiles(selector, s.paths(names))
		}
	}
	p.add(s.paths(s.files)...)
	var seen struct {
		Statuses, Signed           []verdict
		Notes                      []string
		StatusBadges, SignedBadges []string
	}
	rig.Must(0, json.Unmarshal([]byte(p.evaluate(`{
		const badges = list => [...document.querySelectorAll(list + ' .badge')].map(b => b.textContent.toLowerCase());
		JSON.stringify({ ...lastReply.answer, statusBadges: badges('.statuses'), signedBadges: badges('.signed') });
	}`)), &seen))
	got, badges := seen.Statuses, seen.StatusBadges
	if s.signed {
		got, badges = seen.Signed, seen.SignedBadges
	}
	var states []string
	for _, v := range s.want {
		states = append(states, v["state"].(string))
	}
	if !reflect.DeepEqual(byPath(got), byPath(s.want)) || !s.signed && s.refused != (len(seen.Notes) > 0) {
		p.t.Errorf("%s %q:\nthe page gives %v %q\nthe command line %v (refused: %t)", s.dir, s.files, got, seen.Notes, s.want, s.refused)
	} else if !slices.Equal(slices.Sorted(slices.Values(badges)), slices.Sorted(slices.Values(states))) {
		p.t.Errorf("%s %q: the page shows %q, and the states are %q", s.dir, s.files, badges, states)
	}
}

// clockReading is where a reason gives the time of the check.
var clockReading = regexp.MustCompile(`which is later than \S+Z`)

func byPath(verdicts []verdict) map[any]verdict {
	found := map[any]verdict{}
	for _, v := range verdicts {
		v["reason"] = clockReading.ReplaceAllString(v["reason"].(string), "")
		found[v["path"]] = v
	}
	return found
}
