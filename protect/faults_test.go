package protect_test

// These tests fail every call that the store makes to its disk, in every way.
// The steps are in faults_steps_test.go, and what must hold afterwards is in
// faults_model_test.go.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
)

var (
	diskKinds  = []faulty.Kind{faulty.Local, faulty.Plain}
	diskFaults = []faulty.Fault{faulty.Stop, faulty.EIOLost, faulty.EIOStored, faulty.FullLost, faulty.FullStored, faulty.PagesLost}
)

// strikes reports whether a fault is one of its own at a call. Dying before a
// call that writes nothing is like dying before the next that does.
func strikes(fault faulty.Fault, c faulty.Call) bool {
	return fault == faulty.EIOLost || fault == faulty.PagesLost && c.Flushes || fault != faulty.PagesLost && c.Writes
}

// A world is what all runs share.
type world struct {
	ctx    context.Context
	home   *ca.Home
	path   string // of the store; the real directory stays empty
	bundle []byte
	proof  []byte // of a file in that
	usual  map[faulty.Kind]snapshot

	mu    sync.Mutex
	syncs map[string][]int // the lines at which each has been seen
}

// A machine has the store and the home on two disks, so that no sync of one helps the other.
type machine struct{ store, home *faulty.Disk }

func (m machine) clone() machine { return machine{m.store.Clone(), m.home.Clone()} }

type snapshot struct {
	machine
	model
	story []string // how it came about
}

func newWorld(t *testing.T) *world {
	dir, err := os.MkdirTemp("/dev/shm", "mopsfs") //nolint:usetesting // syncs cost nothing there
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	dir, err = filepath.EvalSymlinks(dir)
	w := &world{ctx: t.Context(), path: filepath.Join(dir, "store"), usual: map[faulty.Kind]snapshot{}, syncs: map[string][]int{}}
	if err == nil {
		w.home, err = ca.OpenHome(filepath.Join(dir, "home"), ca.Options{Now: time.Now})
	}
	if err := errors.Join(err, os.Mkdir(w.path, 0o700)); err != nil {
		t.Fatal(err)
	}
	exporting := step{name: "export", do: func(p *process) error {
		archive, err := p.store.Export(p.store.Top())
		if err == nil {
			w.bundle, err = io.ReadAll(io.NewSectionReader(archive, 0, archive.Size()))
		}
		record, recordErr := p.store.Root().Folder().Child("i").Record()
		if recordErr != nil {
			return recordErr
		}
		w.proof = (&evidence.Set{Records: []*evidence.Record{record}}).XML()
		return err
	}}
	build := func(kind faulty.Kind, steps ...step) snapshot {
		r := &run{world: w}
		p := r.start(w.blank(kind))
		defer p.end()
		p.mustDo(steps...)
		if r.violation != nil {
			t.Fatal(r.violation)
		}
		return p.snapshot().afterCut(faulty.KeepAll)
	}
	build(faulty.Local, opening, saving("i", "i1"), saving("j/k", "j1"), syncing, exporting)
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second))) // so that its proof is older than any other
	for _, kind := range diskKinds {
		usual := build(kind, usualStore...)
		usual.story = nil
		w.usual[kind] = usual
	}
	return w
}

func (w *world) blank(kind faulty.Kind) snapshot {
	return snapshot{
		machine: machine{faulty.New(kind, w.path), faulty.New(kind, w.home.Dir())},
		model: model{
			shown: possible{}, stored: possible{}, settled: map[string]bool{}, proved: map[label]evidence.Result{},
			erasable: map[label]bool{}, doubtful: map[label]bool{}, formerly: map[string]string{},
		},
	}
}

func (s snapshot) copy() snapshot {
	return snapshot{s.machine.clone(), s.model.clone(), slices.Clone(s.story)}
}

func (s snapshot) afterCut(seed uint64) snapshot {
	s = s.copy()
	s.store.PowerCut(seed)
	s.home.PowerCut(seed * seed) // the extremes stay, and otherwise it has its own luck
	s.shown = maps.Clone(s.stored)
	s.story = append(s.story, fmt.Sprint("power cut ", seed))
	return s
}

// A point is one fault in one call of a scenario.
type point struct {
	scenario
	kind  faulty.Kind
	fault faulty.Fault
	nth   int // among the calls that the fault strikes
}

// random returns the choices for a point, which are the same each time.
func (pt point) random(pass uint64) *rand.Rand {
	h := fnv.New64()
	fmt.Fprint(h, pt.name, pt.kind, pt.fault, pt.nth)
	return rand.New(rand.NewPCG(h.Sum64(), pass))
}

// A run plays a scenario with one fault, and checks what may come of it.
type run struct {
	*world
	point
	random    *rand.Rand
	dropped   string // the syncs to ignore
	violation error

	mu     sync.Mutex
	armed  bool
	counts map[faulty.Fault]int // of the calls that each strikes
	found  []point              // in those calls
	struck string               // the call
}

// A process is one life of the program, with what has been promised until now.
type process struct {
	*run
	model
	machine   machine
	story     []string
	store     *protect.Store // nil while it is not open
	again     bool           // the step has failed before
	rewritten map[label]bool // bytes that may have been saved twice, and so have two proofs
	doomed    bool           // the run's fault is for this one
}

func (r *run) start(s snapshot) *process {
	s = s.copy()
	p := &process{run: r, model: s.model, story: s.story, rewritten: map[label]bool{}}
	p.attach(s.machine)
	return p
}

func (p *process) attach(m machine) {
	p.machine = m
	m.store.Decide(p.decide)
	m.home.Decide(p.decide)
}

func (p *process) opener() disk.Opener {
	m := p.machine
	return func(path string) (disk.File, error) {
		if strings.HasPrefix(path, p.home.Dir()) {
			return m.home.Open(path)
		}
		return m.store.Open(path)
	}
}

func (p *process) decide(c faulty.Call) faulty.Fault {
	usual := faulty.None
	if c.Syncs && p.noteSync(c) == p.dropped {
		usual = faulty.Ignored
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.dead():
		return faulty.Stop
	case !p.armed || p.struck != "" || p.only != "" && !containsOneOf(c.Site().Function, p.only):
		return usual
	case p.fault != faulty.None && strikes(p.fault, c) && p.counts[p.fault] == p.nth:
		p.struck = fmt.Sprintf("%v in %s of %s, from %v", p.fault, c.Method, strings.TrimPrefix(c.Path, filepath.Dir(p.path)), c.Site())
		return p.fault
	}
	for _, fault := range diskFaults {
		if strikes(fault, c) {
			p.found = append(p.found, point{p.scenario, p.kind, fault, p.counts[fault]})
			p.counts[fault]++
		}
	}
	return usual
}

func (p *process) dead() bool { return p.doomed && p.fault == faulty.Stop && p.struck != "" }

// end frees what the process holds. Its disks are of no more use.
func (p *process) end() {
	stop := func(faulty.Call) faulty.Fault { return faulty.Stop }
	p.machine.store.Decide(stop)
	p.machine.home.Decide(stop)
	_ = closing.do(p) // which cannot reach them
}

func (p *process) snapshot() snapshot { return snapshot{p.machine, p.model, p.story}.copy() }

func (p *process) violated(format string, args ...any) {
	if p.violation == nil && !p.dead() {
		p.violation = fmt.Errorf("%s\n\tfault: %s\n\tafter: %s", fmt.Sprintf(format, args...), cmp.Or(p.struck, "none"), strings.Join(p.story, "; "))
	}
}

func (p *process) ok(what string, err error) bool {
	if err != nil {
		p.violated("%s: %v", what, err)
	}
	return err == nil
}

// do does a step, and reports whether it succeeded. With armed, its calls may be struck.
func (p *process) do(s step, armed bool) error {
	outcome := p.begin(s)
	p.armed = armed
	err := s.do(p)
	p.armed = false
	if err == nil {
		p.story = append(p.story, s.name)
	} else {
		p.story = append(p.story, fmt.Sprintf("%s (%v)", s.name, err))
	}
	if errors.Is(err, protect.ErrTampered) {
		p.violated("a step speaks of tampering")
	}
	if p.dead() {
		return errors.New("killed")
	}
	if err == nil {
		p.succeed(s, outcome)
	} else if armed && p.fault == faulty.PagesLost {
		p.lose()
	}
	if s.attests || p.doomed && p.struck != "" {
		p.observe(s.attests && err == nil)
	}
	return err
}

// mustDo does steps on a disk that works.
func (p *process) mustDo(steps ...step) {
	for _, s := range steps {
		if p.violation == nil {
			p.ok("on a disk that works", p.do(s, false))
		}
	}
}

// play runs the scenario, and then restarts from the states that it has passed through.
func (r *run) play() error {
	r.counts = map[faulty.Fault]int{}
	first, before := r.usual[r.kind], append([]step{opening}, r.before...)
	if r.empty {
		first, before = r.blank(r.kind), append([]step{planting("found", "found1")}, r.before...)
	}
	p := r.start(first)
	defer p.end()
	p.doomed = true
	p.mustDo(before...)
	var err error
	rest := r.steps
	for ; len(rest) > 0 && r.struck == "" && r.violation == nil; rest = rest[1:] {
		err = p.do(rest[0], true)
		if r.struck == "" {
			p.ok("on a disk that works", err)
		} else if err != nil {
			break
		}
	}
	switch {
	case r.violation != nil:
	case r.struck == "" || r.fault == faulty.Stop:
		r.crash(p.snapshot())
	case err == nil: // the fault did not show, so the program goes on as if there was none
		p.carryOn(rest)
		r.restart(p.snapshot().afterCut(r.random.Uint64N(2) * r.random.Uint64N(1000)))
	default:
		p.afterError(rest)
	}
	return r.violation
}

// crash tries the ways in which a program's death can go on.
func (r *run) crash(s snapshot) {
	r.restart(s.afterCut(faulty.KeepNothing))
	if !s.store.Unsynced() && !s.home.Unsynced() {
		return
	}
	s.story = append(s.story, "crash")
	r.restart(s)
	r.restart(s.afterCut(r.seed()))
	r.restart(s.afterCut(r.seed()))
}

func (r *run) seed() uint64 { return faulty.KeepAll + r.random.Uint64N(1000) }

// afterError goes on in one of the ways that a user might when the first of steps has failed.
func (p *process) afterError(steps []step) {
	switch p.random.IntN(6) {
	case 0:
		p.restart(p.snapshot().afterCut(p.seed()))
		return
	case 1:
		if p.random.IntN(2) == 0 {
			_ = p.do(closing, false) // it may report the same failure
		}
		p.restart(p.snapshot())
		return
	case 2, 3:
		p.again = true
		for _, l := range steps[0].sets {
			p.rewritten[l] = true
		}
		if err := p.do(steps[0], false); !errors.Is(err, errOvertaken) {
			p.ok("the second try", err)
		}
		p.again = false
		p.carryOn(steps[1:])
	case 4:
		p.mustDo(opening)
		p.changeAll()
	}
	if p.random.IntN(3) > 0 {
		p.carryOn([]step{opening, syncing})
	}
	p.restart(p.snapshot().afterCut(p.random.Uint64N(2) * p.seed()))
}

// carryOn does steps after a fault, which the first Sync may be the one to report.
func (p *process) carryOn(steps []step) {
	for _, s := range steps {
		if p.violation == nil && (!s.attests || p.do(s, false) != nil) {
			p.mustDo(s)
		}
	}
}

// changeAll writes over or removes each file that a step has touched.
func (p *process) changeAll() {
	for _, path := range slices.Sorted(maps.Keys(p.shown)) {
		switch {
		case p.settled[path] || slices.Contains(p.shown[path], noFile):
		case p.random.IntN(2) == 0:
			p.mustDo(removing(path))
		default:
			p.mustDo(writing(path, label(fmt.Sprint(path, " at ", len(p.story)))))
		}
	}
}

// restart opens the store as a snapshot has it, and holds it to the model.
func (r *run) restart(s snapshot) {
	if r.violation != nil {
		return
	}
	p := r.start(s)
	defer p.end()
	for l := range p.proved {
		p.rewritten[l] = true // the audit looks for the best proof among all versions
	}
	cached := !strings.HasPrefix(s.story[len(s.story)-1], "power cut")
	p.checkDisk()
	p.mustDo(opening)
	if p.violation != nil {
		return
	}
	p.observe(false)
	p.checkRules()
	// What a new process has said on the word of the cache must outlive the cache.
	cutAt := r.random.IntN(3)
	if cached && cutAt == 0 {
		r.restart(p.snapshot().afterCut(r.random.Uint64N(2) * r.seed()))
	}
	if r.random.IntN(2) == 0 {
		p.changeAll()
		if cached && cutAt == 1 {
			r.restart(p.snapshot().afterCut(r.seed()))
		}
	}
	p.mustDo(syncing)
	if cached && cutAt == 2 {
		r.restart(p.snapshot().afterCut(faulty.KeepNothing))
	} else if p.violation == nil {
		p.audit()
	}
}

// points plays a scenario without a fault, and returns all that it could have.
func (w *world) points(sc scenario, kind faulty.Kind, dropped string) ([]point, error) {
	r := &run{world: w, point: point{scenario: sc, kind: kind}, dropped: dropped}
	r.random = r.point.random(0)
	err := r.play()
	return r.found, err
}

func TestFaults(t *testing.T) {
	oneIn := 10 // of the points
	if os.Getenv("MOPSFS_SOAK") != "" {
		oneIn = 1
	} else if testing.Short() {
		oneIn = 300
	}
	seed, _ := strconv.ParseUint(os.Getenv("MOPSFS_SEED"), 10, 64) // or zero
	w := newWorld(t)
	var all, tried atomic.Int64
	t.Cleanup(func() {
		t.Logf("%d fault points, of which %d were tried", all.Load(), tried.Load())
		w.checkSyncSites(t)
	})
	for _, sc := range scenarios {
		for _, kind := range diskKinds {
			t.Run(sc.name+"/"+kind.String(), func(t *testing.T) {
				t.Parallel()
				points, err := w.points(sc, kind, "")
				if err != nil {
					t.Fatal(err)
				}
				all.Add(int64(len(points)))
				for _, pt := range points {
					r := &run{world: w, point: pt, random: pt.random(seed)}
					// Crashes are few, and it is they that try the order of writes.
					if r.random.IntN(oneIn) > 0 && (pt.fault != faulty.Stop || r.random.IntN(oneIn) > 2) {
						continue
					}
					tried.Add(1)
					if err := r.play(); err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
}

// containsOneOf reports whether s contains one of the parts of a list, which "|" separates.
func containsOneOf(s, list string) bool {
	return slices.ContainsFunc(strings.Split(list, "|"), func(part string) bool { return strings.Contains(s, part) })
}
