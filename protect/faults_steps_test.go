package protect_test

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect"
	"mopsfs/protect/internal/disk"
)

// A step is one thing that a user does, and what the model is to make of it.
// After an error it can be done again.
type step struct {
	name string
	do   func(*process) error

	sets     map[string]label
	tears    bool   // sets may be seen in part
	from, to string // of a rename
	durable  bool   // its success promises that sets are on stable storage
	attests  bool   // its success promises that all is protected
	erases   []label
	binds    []string
}

// A scenario is steps whose every disk call is failed, after some that are not.
type scenario struct {
	name          string
	empty         bool // it starts in a directory that is no store yet, and not with the usual one
	before, steps []step
	only          string // unless empty, faults are only for calls from functions that have one of these in their name: "a|b"
}

// usualStore makes the store that scenarios start with.
var usualStore = []step{
	opening, saving("a", "a1"), saving("b", "b1"), saving("d/c", "c1"), saving("d/e/f", "f1"),
	saving("held", "held1"), saving("kept/k", "k1"), syncing,
	saving("a", "a2"), syncing, holding("held"), retaining("kept", "kept/k"), closing,
}

// pending leaves each kind of change for a batch or a recovery to deal with.
var pending = []step{writing("n", "n1"), patching("a", "a3"), renaming("b", "d/b"), removing("d/c"), renaming("d/e", "e")}

// inChunks leaves a file whose old and current versions are both held as chunks.
var inChunks = []step{saving("g", "large1"), syncing, saving("g", "large2"), syncing}

// manyWrites are enough for a batch to sync the whole disk at once.
func manyWrites() (steps []step) {
	for i := range 50 {
		steps = append(steps, writing(fmt.Sprint("n", i), label(fmt.Sprint("n", i))))
	}
	return steps
}

var scenarios = []scenario{
	{name: "save", steps: []step{saving("m/n", "n1"), syncing}},
	{name: "save by writing", steps: []step{making("m"), writing("m/n", "n1"), syncing}},
	{name: "save with fsync", steps: []step{flushing("n", "n1")}},
	{name: "overwrite in place", steps: []step{patching("a", "a3"), syncing}},
	{name: "overwrite by truncating", steps: []step{writing("d/c", "c2"), syncing}},
	{name: "overwrite by rename", before: []step{writing("n", "a3")}, steps: []step{renaming("n", "a"), syncing}},
	{name: "overwrite by save", steps: []step{saving("a", "a3")}},
	{name: "rename a file", steps: []step{renaming("a", "d/a"), syncing}},
	{name: "rename a directory", steps: []step{renaming("d/e", "e"), syncing}},
	{name: "rename into a new directory", steps: []step{making("m"), renaming("a", "m/a"), syncing}},
	{name: "rename over another", steps: []step{renaming("d/c", "a"), syncing}},
	{name: "rename to a temporary name", steps: []step{renaming("a", "a~"), writing("a", "a3"), patching("a~", "scrap"), syncing}},
	{name: "delete", steps: []step{removing("a"), writing("n", "n1"), syncing}},
	{name: "delete a directory", steps: []step{removing("d/e/f"), removing("d/e"), syncing}},
	{name: "batch", before: pending, steps: []step{syncing}},
	{name: "change after a batch", before: []step{making("m")}, steps: []step{syncingAndRemoving("m")}, only: "Journal"},
	{name: "large batch", before: manyWrites(), steps: []step{syncing}, only: "syncNames"},
	{name: "checkpoint", steps: []step{checkpointing("n", "n1", "n2"), syncing}},
	{name: "checkpoint over a version", steps: []step{checkpointing("a", "a3", "a4"), syncing}, only: "checkpoint"},
	{name: "renewal", steps: []step{renewing(protect.Renewal{Force: true})}},
	{name: "hash renewal", steps: []step{renewing(protect.Renewal{Hash: crypto.SHA512})}},
	{name: "restore", steps: []step{restoring("a", map[string]label{"a": "a1"}), syncing}},
	{
		name: "restore a directory", before: []step{removing("d/e/f"), removing("d/e"), syncing},
		steps: []step{restoring("d/e", map[string]label{"d/e/f": "f1"}), syncing},
	},
	{
		name:   "restore to a time",
		before: []step{nextSecond, patching("a", "a3"), removing("d/e/f"), removing("d/e"), writing("n", "n1"), syncing},
		steps:  []step{rewinding(map[string]label{"a": "a2", "d/e/f": "f1", "n": noFile})}, only: "tree.Tree|view.View|queue.Queue",
	},
	{
		name: "restore many", before: append(manyWrites()[:20], slices.Concat([]step{syncing, nextSecond, patching("a", "a3")}, manyRemovals(20), []step{syncing})...),
		steps: []step{rewinding(manyRestored(20))}, only: "stageAll",
	},
	{name: "purge", steps: []step{purging("a", "a", "a1", "a2")}},
	{name: "purge a directory", steps: []step{purging("d/e", "d/e/f", "f1")}},
	{name: "cut into chunks", before: []step{saving("g", "large1"), syncing, patching("g", "large2")}, steps: []step{syncing, patching("g", "large3")}, only: "objects."},
	{name: "overwrite what is in chunks", before: inChunks, steps: []step{patching("g", "large3"), syncing}, only: "objects."},
	{name: "restore from chunks", before: inChunks, steps: []step{restoring("g", map[string]label{"g": "large1"}), syncing}, only: "objects.Chunked"},
	{
		name: "purge chunks", before: append([]step{saving("h", "large4"), syncing, saving("h", "large5"), syncing}, inChunks...),
		steps: []step{purging("g", "g", "large1", "large2")}, only: "objects.",
	},
	{name: "gather", before: []step{gatheringFor("d/s"), syncing}, steps: []step{gathering}, only: "signers.|Objects.Keep|Objects.dispose|Journal.write"},
	{name: "import", steps: []step{importing}},
	{name: "late proof", before: []step{saving("n", "i1"), syncing}, steps: []step{bringingProof, syncing}},
	{name: "rules", steps: []step{holding("b"), retaining("d", "d/c")}},
	{name: "first open", empty: true, steps: []step{opening, writing("n", "n1"), syncing}},
	{name: "first change", empty: true, before: []step{opening, saving("a", "a1"), syncing}, steps: []step{patching("a", "a2")}},
	{name: "close and open", before: pending, steps: []step{closing, opening}},
	{name: "recovery", before: append(pending[:len(pending):len(pending)], killing), steps: []step{opening}},
}

var opening = step{name: "open", do: func(p *process) (err error) {
	if p.store == nil {
		p.store, err = protect.Open(p.path, protect.OnDisk(protect.Options{Home: p.home}, p.opener()))
	}
	return err
}}

// planting puts a file into the directory past the store.
func planting(path string, l label) step {
	return step{name: "plant " + path, sets: map[string]label{path: l}, durable: true, do: func(p *process) error {
		p.machine.store.Decide(nil)
		defer p.attach(p.machine)
		top, err := p.machine.store.Open(p.path)
		if err != nil {
			return err
		}
		defer disk.Drop(top)
		return disk.WriteFile(top, path, l.bytes())
	}}
}

var closing = step{name: "close", do: func(p *process) (err error) {
	if p.store != nil {
		err, p.store = p.store.Close(), nil
	}
	return err
}}

var killing = step{name: "kill", do: func(p *process) error {
	next := p.machine.clone()
	p.end()
	p.attach(next)
	return nil
}}

var syncing = step{name: "sync", attests: true, do: func(p *process) error {
	open, err := p.store.Top().Sync(p.ctx, protect.SyncOptions{})
	if open > 0 {
		p.violated("%d files count as open", open)
	}
	return err
}}

// syncingAndRemoving durably removes a directory, whether or not a Sync has attested it.
func syncingAndRemoving(dir string) step {
	return step{name: "sync and remove " + dir, do: func(p *process) error {
		return errors.Join(syncing.do(p), removing(dir).do(p), p.store.Root().SyncDir())
	}}
}

// importing takes in the bundle that newWorld has made.
var importing = step{
	name: "import", sets: map[string]label{"d/i": "i1", "d/j/k": "j1"}, durable: true,
	do: func(p *process) error {
		_, err := p.node("d/i")
		if _, otherErr := p.node("d/j"); p.again && (err == nil || otherErr == nil) {
			return errOvertaken
		}
		return p.at("d", func(n protect.Name) error {
			folder, _ := n.Folder()
			_, err := folder.ImportBundle(p.ctx, bytes.NewReader(p.bundle), int64(len(p.bundle)), protect.SyncOptions{})
			return err
		})
	},
}

// bringingProof copies in the proof that newWorld has made, for the file "n".
var bringingProof = step{name: "bring a proof", sets: map[string]label{"n": "i1"}, do: inParent("n"+protect.UnusedSuffix, func(p *process, dir *protect.Node, name string) error {
	p.rewritten["i1"] = true // its two versions have two dates
	f, _, err := dir.Create(name, unix.O_WRONLY, 0o644, nil)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(p.proof, 0)
	return errors.Join(err, f.Close())
})}

// errOvertaken means that a step cannot be done again, since the first try took effect.
var errOvertaken = errors.New("it is done already")

func (p *process) at(path string, use func(protect.Name) error) error {
	name, err := p.store.Resolve(path)
	if err != nil {
		return err
	}
	return use(name)
}

func (p *process) node(at string) (n *protect.Node, err error) {
	n = p.store.Root()
	for name := range strings.SplitSeq(at, "/") {
		if name != "." && err == nil {
			n, _, err = n.Lookup(name)
		}
	}
	return n, err
}

// inParent returns a step's work, given that for the directory of a path.
func inParent(at string, work func(p *process, dir *protect.Node, name string) error) func(*process) error {
	return func(p *process) error {
		dir, err := p.node(path.Dir(at))
		if err == nil {
			err = work(p, dir, path.Base(at))
		}
		if p.again && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist)) {
			return errOvertaken
		}
		return err
	}
}

func saving(path string, l label) step {
	return step{name: "save " + path, sets: map[string]label{path: l}, durable: true, do: func(p *process) error {
		return p.store.Save(p.ctx, path, bytes.NewReader(l.bytes()), true)
	}}
}

// writing makes or truncates a file, and patching writes over it as it is.
func writing(path string, l label) step  { return writeStep(path, l, true, false) }
func patching(path string, l label) step { return writeStep(path, l, false, false) }

// flushing is writing with a sync of the file and its directory.
func flushing(path string, l label) step { return writeStep(path, l, true, true) }

func writeStep(path string, l label, truncate, flush bool) step {
	s := step{name: "write " + path, sets: map[string]label{path: l}, tears: true, durable: flush}
	s.do = inParent(path, func(_ *process, dir *protect.Node, name string) error {
		var f *protect.File
		n, _, err := dir.Lookup(name)
		if err == nil {
			f, err = n.Open(unix.O_WRONLY)
		} else if errors.Is(err, fs.ErrNotExist) {
			f, _, err = dir.Create(name, unix.O_WRONLY, 0o644, nil)
		}
		if err != nil {
			return err
		}
		if truncate && n != nil {
			err = f.Truncate(0)
		}
		data := l.bytes()
		for at := 0; err == nil && at < len(data); at += len(data) / 2 {
			_, err = f.WriteAt(data[at:at+len(data)/2], int64(at))
		}
		if err == nil && flush {
			err = errors.Join(f.Sync(false), dir.SyncDir())
		}
		return errors.Join(err, f.Close())
	})
	return s
}

func making(path string) step {
	return step{name: "mkdir " + path, do: inParent(path, func(_ *process, dir *protect.Node, name string) error {
		_, _, err := dir.Mkdir(name, 0o755, nil)
		return err
	})}
}

func removing(path string) step {
	s := step{name: "remove " + path, sets: map[string]label{path: noFile}}
	s.do = inParent(path, func(_ *process, dir *protect.Node, name string) error {
		_, st, err := dir.Lookup(name)
		if err != nil {
			return err
		} else if st.Mode&unix.S_IFMT == unix.S_IFDIR {
			return dir.Rmdir(name)
		}
		return dir.Unlink(name)
	})
	return s
}

func renaming(from, to string) step {
	s := step{name: "rename " + from + " to " + to, from: from, to: to}
	s.do = inParent(from, func(p *process, dir *protect.Node, name string) error {
		dest, err := p.node(path.Dir(to))
		if err != nil {
			return err
		}
		return dir.Rename(name, dest, path.Base(to), 0)
	})
	return s
}

func renewing(r protect.Renewal) step {
	return step{name: "renew", do: func(p *process) error {
		out, err := p.store.Renew(p.ctx, r)
		if out.Tampered {
			p.violated("the renewal: %q", out.Behind)
		}
		if err == nil && len(out.Behind) > 0 {
			err = fmt.Errorf("left behind: %q", out.Behind)
		}
		if err != nil {
			return err
		}
		// What it reports is what every proof must have from now on.
		for l, proof := range p.proved {
			if r.Force {
				proof.Attestations++
			}
			proof.Hash = out.Hash
			p.proved[l] = proof
		}
		return nil
	}}
}

// restoring brings back the first version of a path.
func restoring(path string, sets map[string]label) step {
	return step{name: "restore " + path, sets: sets, do: func(p *process) error {
		return p.at(path, func(n protect.Name) error {
			versions := n.Versions()
			if len(versions) == 0 {
				return errors.New("it has no versions")
			}
			_, err := versions[0].Restore(p.ctx, n)
			return err
		})
	}}
}

// nextSecond lets the next batch have a later time than the last.
var nextSecond = step{name: "wait", do: func(*process) error {
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
	return nil
}}

func manyRemovals(n int) (steps []step) {
	for i := range n {
		steps = append(steps, removing(fmt.Sprint("n", i)))
	}
	return steps
}

func manyRestored(n int) map[string]label {
	sets := map[string]label{"a": "a2"}
	for i := range n {
		sets[fmt.Sprint("n", i)] = label(fmt.Sprint("n", i))
	}
	return sets
}

// rewinding restores the whole store to just before the third version of "a".
func rewinding(sets map[string]label) step {
	return step{name: "restore to a time", sets: sets, attests: true, do: func(p *process) error {
		return p.at("a", func(n protect.Name) error {
			versions := n.Versions()
			if len(versions) < 3 {
				return errors.New("its versions cannot be read")
			}
			_, err := p.store.RestoreAt(p.ctx, ".", versions[2].Time.Add(-time.Second), protect.Unmarked(protect.RestoreOptions{}))
			return err
		})
	}}
}

// purging purges a path, at or below which is one file with the given versions.
func purging(path, file string, versions ...label) step {
	return step{name: "purge " + path, sets: map[string]label{file: noFile}, durable: true, erases: versions, do: func(p *process) error {
		return p.at(path, func(n protect.Name) error {
			_, err := n.Purge(p.ctx, protect.SyncOptions{})
			return err
		})
	}}
}

func holding(path string) step {
	return step{name: "hold " + path, binds: []string{path}, do: func(p *process) error {
		return p.at(path, func(n protect.Name) error { return n.Hold(p.ctx, "", protect.SyncOptions{}) })
	}}
}

func retaining(dir, file string) step {
	return step{name: "retain " + dir, binds: []string{file}, do: func(p *process) error {
		period, err := protect.ParsePeriod("10y")
		return errors.Join(err, p.at(dir, func(n protect.Name) error { return n.Retain(p.ctx, period, protect.SyncOptions{}) }))
	}}
}
