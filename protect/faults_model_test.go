package protect_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/status"
)

// A label stands for the bytes of a file. No two versions have the same.
type label string

const (
	noFile  label = ""
	garbled label = "garbled" // bytes that have no label, as from a torn write
)

// bytes returns two pages and a half, each line of which names the label. One that
// is called large has enough before them to be cut into chunks, the same for all.
func (l label) bytes() []byte {
	own := bytes.Repeat(l.line(), 10240/len(l.line()))
	if strings.HasPrefix(string(l), "large") {
		return slices.Concat(largeStart, own)
	}
	return own
}

// largeStart is a chunk and a hole.
var largeStart = append([]byte("shared"), make([]byte, chunk.Threshold-len("shared"))...)

func (l label) line() []byte { return fmt.Appendf(nil, "<<%-27s>>\n", l) }

func labelOf(data []byte) label {
	line, _, _ := bytes.Cut(bytes.TrimPrefix(data, largeStart), []byte("\n"))
	if l := label(bytes.Trim(line, "<> ")); l != noFile && bytes.Equal(l.bytes(), data) {
		return l
	}
	return garbled
}

// possible has what each path may hold. One that is left out holds no file.
type possible map[string][]label

func (p possible) at(path string) []label {
	if p[path] == nil {
		return []label{noFile}
	}
	return p[path]
}

func (p possible) add(path string, labels ...label) {
	p[path] = slices.Compact(slices.Sorted(slices.Values(slices.Concat(p.at(path), labels))))
}

// A model is what the store has promised so far, and what it is free to do.
type model struct {
	shown, stored possible                  // while the power is on, and after a cut
	settled       map[string]bool           // paths that no step has touched since a Sync
	proved        map[label]evidence.Result // the best that a status has said
	erasable      map[label]bool            // true once a purge has reported success
	// doubtful are bytes whose writer or Sync has got an error, so that the disk
	// may come to show what it has stored instead.
	doubtful map[label]bool
	formerly map[string]string // the names that files may still have on the disk
	bound    []string          // paths under a hold or retention
}

func (m model) clone() model {
	return model{
		maps.Clone(m.shown), maps.Clone(m.stored), maps.Clone(m.settled),
		maps.Clone(m.proved), maps.Clone(m.erasable), maps.Clone(m.doubtful), maps.Clone(m.formerly), slices.Clone(m.bound),
	}
}

// begin notes that a step may take effect from now on, in whole or in part. It
// returns what the step's paths hold if it succeeds.
func (m *model) begin(s step) possible {
	outcome := possible{}
	for path, l := range s.sets {
		outcome[path] = []label{l}
		if s.tears {
			m.shown.add(path, garbled)
			m.stored.add(path, garbled)
		}
		if old, moved := m.formerly[path]; moved && s.tears {
			m.stored.add(old, l, garbled)
		}
	}
	for _, old := range slices.Collect(maps.Keys(m.shown)) {
		if rest, ok := strings.CutPrefix(old+"/", s.from+"/"); ok && !slices.Equal(m.shown[old], []label{noFile}) {
			moved := path.Join(s.to, rest)
			outcome[old], outcome[moved] = []label{noFile}, m.shown[old]
			m.formerly[moved] = old
			m.stored.add(moved, slices.DeleteFunc(slices.Clone(m.stored.at(old)), func(l label) bool { return l == noFile })...)
		}
	}
	for path, labels := range outcome {
		m.shown.add(path, labels...)
		m.stored.add(path, labels...)
		delete(m.settled, path)
	}
	for _, l := range s.erases {
		m.erasable[l] = false
	}
	return outcome
}

// succeed notes that a step has reported success.
func (m *model) succeed(s step, outcome possible) {
	maps.Copy(m.shown, outcome)
	for _, l := range s.sets {
		delete(m.doubtful, l)
	}
	if s.durable {
		maps.Copy(m.stored, outcome)
	}
	for _, l := range s.erases {
		m.erasable[l] = true
	}
	m.bound = append(m.bound, s.binds...)
}

// lose notes that a step has reported the loss of pages.
func (m *model) lose() {
	for path, labels := range m.shown {
		for _, l := range labels {
			if _, proved := m.proved[l]; !proved && l != noFile && slices.Contains(m.stored[path], garbled) {
				m.doubtful[l] = true
			}
		}
	}
}

// files returns the bytes of each file on the store's disk, read past the store.
func (p *process) files() map[string][]byte {
	files := map[string][]byte{}
	top, err := p.machine.store.Clone().Open(p.path)
	if p.ok("reading the disk", err) {
		p.ok("reading the disk", disk.Walk(top, ".", func(path string, e disk.Entry) (err error) {
			if e.Type == unix.S_IFREG && !strings.HasPrefix(path, "./.mops/reserve/") {
				files[path[2:]], err = disk.ReadFile(top, path)
			}
			return err
		}))
	}
	return files
}

var unzstd, _ = zstd.NewReader(nil)

// checkDisk holds the disk to the model, and returns what each live path holds.
func (p *process) checkDisk() map[string]label {
	live := map[string]label{}
	for path := range p.shown {
		live[path] = noFile
	}
	for path, data := range p.files() {
		if strings.HasPrefix(path, ".mops/") && bytes.HasPrefix(data, []byte("\x28\xb5\x2f\xfd")) {
			data, _ = unzstd.DecodeAll(data, data) // what is torn is searched as it is
		}
		for l, erased := range p.erasable {
			if erased && bytes.Contains(data, l.line()) {
				p.violated("%q was purged, and is in %s", l, path)
			}
		}
		temporary := strings.HasSuffix(path, ".part") || strings.HasSuffix(path, protect.UnusedSuffix) // Save's own name, or a proof's
		if !strings.HasPrefix(path, ".mops/") && !temporary {
			live[path] = labelOf(data)
		}
	}
	for path, l := range live {
		if !slices.Contains(p.shown.at(path), l) {
			p.violated("%s holds %q, and should hold one of %q", path, l, p.shown.at(path))
		}
		p.shown[path] = []label{l}
		if p.doubtful[l] {
			p.shown.add(path, slices.DeleteFunc(slices.Clone(p.stored.at(path)), func(l label) bool { return l == noFile })...)
		}
	}
	return live
}

// observe looks at the store as its user would, and takes each status at its
// word. With synced, a Sync has just said that all is protected.
func (p *process) observe(synced bool) {
	live := p.checkDisk()
	if p.store == nil {
		return
	}
	protected := map[string]bool{}
	p.ok("the statuses", p.store.Top().Walk(p.ctx, protect.Check{}, func(st status.Status) error {
		p.judge(st, synced)
		if st.Kind == evidence.KindDirectory {
			protected[st.Path] = st.Path == "." || st.State == evidence.Protected && protected[path.Dir(st.Path)]
		}
		if l := live[st.Path]; st.State == evidence.Protected && st.Kind == evidence.KindFile {
			protected[st.Path], p.stored[st.Path] = true, []label{l}
			// While its directory's new name is pending, a cut may put both back under the old one.
			if _, moved := p.formerly[st.Path]; moved && !protected[path.Dir(st.Path)] {
				p.stored.add(st.Path, noFile)
			}
			p.prove(l, st.Result)
			delete(p.doubtful, l)
		}
		return nil
	}))
	for path, l := range live {
		if synced && !strings.HasSuffix(path, "~") {
			p.stored[path], p.settled[path] = []label{l}, true
			delete(p.formerly, path)
		}
		if l != noFile && p.settled[path] && !protected[path] {
			p.violated("%s was synced, and is not protected", path)
		}
	}
}

// judge refuses any status that tells of harm, since nobody has done any.
func (p *process) judge(st status.Status, synced bool) {
	if status.Severity(st.State) > 0 && (synced || st.State != evidence.Pending) {
		p.violated("%s", st.Line())
	}
}

// prove notes a proof, which must be no worse than the last of the same bytes.
func (p *process) prove(l label, now evidence.Result) {
	if l == garbled {
		return
	}
	before, known := p.proved[l]
	switch {
	case !known || now.Since.Equal(before.Since) && now.Attestations >= before.Attestations && now.Hash >= before.Hash:
		p.proved[l] = now
	case !p.rewritten[l]:
		p.violated("%q was proved since %v by %d attestations and %v, and now since %v by %d and %v",
			l, before.Since, before.Attestations, before.Hash, now.Since, now.Attestations, now.Hash)
	}
}

// audit holds all that the store has ever held to the model. Nothing is pending.
func (p *process) audit() {
	sum, err := p.store.Audit(p.ctx, nil, func(st status.Status) error {
		p.violated("the audit: %s", st.Line())
		return nil
	})
	p.ok("the audit", err)
	for _, note := range append(sum.Notes, p.store.Findings()...) {
		if !strings.HasPrefix(note, "no version refers to") {
			p.violated("the audit: %s", note)
		}
	}
	kept := map[label][]evidence.Result{}
	top, _ := p.store.Top().Folder()
	p.readHistory(top, kept, map[protect.Folder]bool{})
	for l, promised := range p.proved {
		_, erasable := p.erasable[l]
		asGood := func(r evidence.Result) bool {
			return !r.Since.After(promised.Since) && r.Attestations >= promised.Attestations && r.Hash >= promised.Hash
		}
		if !erasable && !slices.ContainsFunc(kept[l], asGood) {
			p.violated("%q was protected; %d versions have those bytes, and none has that proof", l, len(kept[l]))
		}
	}
}

// readHistory reads every version in and below a folder.
func (p *process) readHistory(folder protect.Folder, kept map[label][]evidence.Result, seen map[protect.Folder]bool) {
	if seen[folder] {
		return
	}
	seen[folder] = true
	names := map[string]bool{}
	for _, event := range folder.History() {
		if event.Cause == evidence.Finding {
			p.violated("the history: %s", event.Line())
		}
		if event.Version > 0 {
			names[path.Base(event.Path)] = true
		}
	}
	for name := range names {
		for _, v := range folder.Child(name).Versions() {
			if below, ok := v.Folder(); ok {
				p.readHistory(below, kept, seen)
				continue
			}
			st, err := v.Status(p.ctx, protect.Check{})
			if !p.ok("a version's status", err) || st.State != evidence.Protected {
				continue // purged, or the audit has told
			}
			reader, err := v.Open(p.ctx)
			if p.ok("opening a version", err) {
				data, err := io.ReadAll(disk.Reader(reader))
				p.ok("reading a version", errors.Join(err, reader.Close()))
				kept[labelOf(data)] = append(kept[labelOf(data)], st.Result)
			}
		}
	}
}

// checkRules tries to remove what is bound.
func (p *process) checkRules() {
	for _, path := range p.bound {
		if err := removing(path).do(p); !errors.Is(err, unix.EPERM) {
			p.violated("%s is bound by a rule, and removing it gave %v", path, err)
		}
	}
}
