package protect_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
)

// TestRulesAgainstAModel plays random operations on a store in memory. A change to
// a name must be refused just when the model refuses it. No version may go while the
// model keeps it, and one whose file has never moved must go as soon as the model lets it.
// MOPSFS_SEED plays one seed.
func TestRulesAgainstAModel(t *testing.T) {
	first, seeds, steps := 1, 6, 120
	if os.Getenv("MOPSFS_SOAK") != "" {
		seeds, steps = 300, 250
	} else if testing.Short() {
		seeds = 1
	}
	if seed, err := strconv.Atoi(os.Getenv("MOPSFS_SEED")); err == nil {
		first, seeds = seed, 1
	}
	for seed := first; seed < first+seeds; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			g := newGame(t, uint64(seed))
			for g.step = 1; g.step <= steps; g.step++ {
				g.move()
			}
			g.checkVersions()
			g.purgeAll()
			t.Log(g.counts)
		})
	}
}

// A game is one store, its model, and what has been done to both.
type game struct {
	*testing.T
	random *rand.Rand
	home   *parts.Home
	disk   *faulty.Disk
	path   string
	store  *protect.Store

	top     *modelDir
	now     time.Time
	step    int
	erased  map[label]bool
	writers map[*modelFile]*protect.File // opened earlier, and not written yet
	story   []string
	counts  map[string]int
}

func newGame(t *testing.T, seed uint64) *game {
	g := &game{
		T: t, random: rand.New(rand.NewPCG(seed, 0)), home: parts.NewHome(t), path: t.TempDir(), top: newModelDir(), now: parts.Start,
		erased: map[label]bool{}, writers: map[*modelFile]*protect.File{}, counts: map[string]int{},
	}
	g.disk = faulty.New(faulty.Local, g.path, g.home.Dir())
	g.open()
	t.Cleanup(func() { _ = g.store.Close() })
	for range 6 {
		g.mkdir()
	}
	g.sync()
	return g
}

func (g *game) failf(format string, args ...any) {
	g.Helper()
	g.Fatalf("%s, after:\n%s", fmt.Sprintf(format, args...), strings.Join(g.story, "\n"))
}

func (g *game) must(err error) {
	g.Helper()
	if err != nil {
		g.failf("%v", err)
	}
}

func (g *game) tell(format string, args ...any) {
	g.story = append(g.story, fmt.Sprintf("%d %s ", g.step, g.now.Format(time.DateOnly))+fmt.Sprintf(format, args...))
}

// expect holds the outcome of a change to the model, and reports whether it was made.
func (g *game) expect(allowed bool, err error) bool {
	g.Helper()
	if allowed && err != nil || !allowed && !errors.Is(err, unix.EPERM) {
		g.failf("the model allows it: %v; the store says: %v", allowed, err)
	}
	if allowed {
		g.counts["changed"]++
	} else {
		g.counts["refused"]++
	}
	return allowed
}

func (g *game) open() {
	var err error
	g.store, err = protect.Open(g.path, protect.OnDisk(protect.Options{Home: g.home.Home}, g.disk.Open))
	g.must(err)
}

func (g *game) sync() {
	g.Helper()
	_, err := g.store.Top().Sync(g.Context(), protect.SyncOptions{})
	g.must(err)
}

func (g *game) name(path string) protect.Name {
	n, err := g.store.Resolve(path)
	g.must(err)
	return n
}

func (g *game) node(path string) *protect.Node {
	n, err := (&process{store: g.store}).node(path)
	g.must(err)
	return n
}

func pick[T any](g *game, among ...T) T { return among[g.random.IntN(len(among))] }

func (g *game) anyDir() *modelDir { return pick(g, g.top.downward()...) }

// ruledDir seldom gives the top, from under which nothing could move.
func (g *game) ruledDir() *modelDir {
	return cmp.Or(pick(g, append(g.top.downward()[1:], nil)...), g.anyDir())
}

func (g *game) anyFileName() *modelName { return g.anyDir().child(pick(g, "a", "b")) }

func (g *game) anyDirName() *modelName { return g.anyDir().child(pick(g, "x", "y", "z")) }

// namesWith returns the names that a function accepts.
func (g *game) namesWith(accept func(*modelName) bool) []*modelName {
	return slices.DeleteFunc(g.top.below(), func(n *modelName) bool { return !accept(n) })
}

// withOne calls do with one of the names that a function accepts, if there is any.
func (g *game) withOne(accept func(*modelName) bool, do func(*modelName)) {
	if names := g.namesWith(accept); len(names) > 0 {
		do(pick(g, names...))
	}
}

func isFile(n *modelName) bool      { return n.file != nil }
func hasVersions(n *modelName) bool { return len(n.history) > 0 }

func (g *game) move() {
	switch roll := g.random.IntN(100); {
	case roll < 10:
		g.write(g.anyFileName())
	case roll < 28:
		g.withOne(isFile, g.write)
	case roll < 32:
		g.withOne(isFile, g.remove)
	case roll < 39:
		g.withOne(isFile, g.renameFile)
	case roll < 42:
		g.withOne(isFile, g.link)
	case roll < 53:
		g.withOne(func(n *modelName) bool { return n.dir != nil }, g.renameDir)
	case roll < 56:
		g.withOne(hasVersions, g.restore)
	case roll < 59:
		g.withOne(isFile, g.openEarly)
	case roll < 66:
		g.bind()
	case roll < 72:
		g.release()
	case roll < 77:
		g.setThinning()
	case roll < 81:
		g.withOne(hasVersions, g.purge)
	case roll < 83:
		g.restart()
	case roll < 84:
		g.mkdir()
	default:
		g.now = pick[days](g, 1, 10, 29, 30, 60, 100).after(g.now)
		g.home.SetClock(g.now)
		g.tell("renew")
		_, err := g.store.Renew(g.Context(), protect.Renewal{})
		g.must(err)
		g.checkThinning()
	}
	g.sync()
}

func (g *game) mkdir() {
	if n := g.anyDirName(); n.dir == nil {
		g.tell("mkdir %s", n.path())
		_, _, err := g.node(n.in.path()).Mkdir(n.base, 0o755, nil)
		g.must(err)
		n.take(newModelDir(), g.now)
	}
}

func (g *game) linksTo(f *modelFile) []*modelName {
	return g.namesWith(func(n *modelName) bool { return f != nil && n.file == f })
}

func (g *game) writable(f *modelFile) bool {
	return !slices.ContainsFunc(g.linksTo(f), func(n *modelName) bool { return n.frozen(g.now) })
}

func (g *game) openEarly(n *modelName) {
	if g.writers[n.file] != nil {
		return
	}
	g.tell("open %s", n.path())
	f, err := g.node(n.path()).Open(unix.O_RDWR)
	if err == nil { // a hard link that is bound may be found only at the first write
		g.writers[n.file] = f
	} else {
		g.expect(g.writable(n.file), err)
	}
}

// begin writes a new version, and leaves the file open. It returns nil if that is refused.
func (g *game) begin(n *modelName) *protect.File {
	version := label(fmt.Sprint("v", g.step))
	f := g.writers[n.file]
	g.tell("write %s to %s, open before: %v", version, n.path(), f != nil)
	delete(g.writers, n.file)
	var err error
	if n.file == nil {
		f, _, err = g.node(n.in.path()).Create(n.base, unix.O_RDWR, 0o644, nil)
	} else if f == nil {
		f, err = g.node(n.path()).Open(unix.O_RDWR)
	}
	if err == nil {
		_, err = f.WriteAt(version.line(), 0)
	}
	if !g.expect(g.writable(n.file), err) {
		if f != nil {
			g.must(f.Close())
		}
		return nil
	}
	n.file = cmp.Or(n.file, new(modelFile))
	n.file.version = version
	for _, link := range g.linksTo(n.file) {
		link.put(n.file, nil, g.now)
	}
	return f
}

func (g *game) write(n *modelName) {
	if f := g.begin(n); f != nil {
		g.must(f.Close())
	}
}

func (g *game) remove(n *modelName) {
	g.tell("remove %s", n.path())
	if g.expect(!n.frozen(g.now), g.node(n.in.path()).Unlink(n.base)) {
		n.clear()
	}
}

func (g *game) rename(from, to *modelName, exchange bool) error {
	g.tell("rename %s to %s, exchanging: %v", from.path(), to.path(), exchange)
	var flags uint
	if exchange {
		flags = unix.RENAME_EXCHANGE
	}
	return g.node(from.in.path()).Rename(from.base, g.node(to.in.path()), to.base, flags)
}

func (g *game) renameFile(from *modelName) {
	to := g.anyFileName()
	if to.file != nil && to.file.version == from.file.version {
		return
	}
	exchange := to.file != nil && g.random.IntN(2) == 0
	if !g.expect(!from.frozen(g.now) && !to.frozen(g.now), g.rename(from, to, exchange)) {
		return
	}
	from.involved, to.involved = true, true
	other, along := to.file, to.carries
	to.put(from.file, from.carries, g.now)
	if exchange {
		from.put(other, along, g.now)
	} else {
		from.clear()
	}
}

func (g *game) link(from *modelName) {
	to := g.anyFileName()
	if to.file != nil {
		return
	}
	g.tell("link %s as %s", from.path(), to.path())
	_, err := g.node(to.in.path()).Link(to.base, g.node(from.path()))
	g.must(err)
	from.involved, to.involved = true, true
	to.put(from.file, from.carries, g.now)
}

func (g *game) renameDir(from *modelName) {
	to, moving := g.anyDirName(), from.dir
	other := to.dir
	if slices.Contains(to.in.upward(), moving) || other == moving || slices.Contains(moving.upward(), other) {
		return
	}
	allowed := from.movable(to.in, g.now) && (other == nil || to.movable(from.in, g.now))
	if !g.expect(allowed, g.rename(from, to, other != nil)) {
		return
	}
	from.clear()
	moving.moveTo(to, g.now, g.step)
	if other != nil {
		other.moveTo(from, g.now, g.step)
	}
}

func (g *game) restore(from *modelName) {
	index, to := g.random.IntN(len(from.history)), pick(g, from, g.anyFileName())
	version := from.history[index].version
	if g.erased[version] || to.file != nil && (to.file.version == version || g.writers[to.file] != nil) {
		return
	}
	g.tell("restore %s of %s to %s", version, from.path(), to.path())
	_, err := protect.OwnVersions(g.name(from.path()))[index].Restore(g.Context(), g.name(to.path()))
	if g.expect(!to.frozen(g.now), err) {
		from.involved, to.involved = true, true
		to.put(&modelFile{version}, nil, g.now)
	}
}

// bind places a hold or a retention, perhaps in the middle of a write, perhaps
// without its attestation, and perhaps just before the process is killed.
func (g *game) bind() {
	dir := g.ruledDir()
	n := dir.child(pick(g, "a", "b"))
	isNew := n.file == nil
	var writer *protect.File
	if g.random.IntN(2) == 0 {
		writer = g.begin(n)
	}
	ctx, cancel := context.WithCancel(g.Context())
	defer cancel()
	unattested := g.random.IntN(2) == 0
	if unattested {
		cancel()
	}
	var err error
	stops := true
	switch period := pick[days](g, 20, 50, 150); {
	case g.random.IntN(2) == 0 && !slices.ContainsFunc(dir.upward(), func(a *modelDir) bool { return a.retain > period }):
		g.tell("retain %s for %d days, unattested: %v", dir.path(), period, unattested)
		dir.retain, stops = period, !isNew
		err = g.name(dir.path()).Retain(ctx, g.period(period), protect.SyncOptions{})
	case g.random.IntN(2) == 0 && n.file != nil:
		g.tell("hold %s, unattested: %v", n.path(), unattested)
		n.held, err = true, g.name(n.path()).Hold(ctx, "", protect.SyncOptions{})
	default:
		g.tell("hold %s, unattested: %v", dir.path(), unattested)
		dir.held, err = true, g.name(dir.path()).Hold(ctx, "", protect.SyncOptions{})
	}
	if !unattested || !errors.Is(err, protect.ErrPending) {
		g.must(err)
	}
	if writer != nil {
		_, err := writer.WriteAt(n.file.version.line(), 0)
		g.expect(!stops, err)
		g.must(writer.Close())
	}
	if g.random.IntN(3) == 0 {
		g.restart()
	}
	if n.frozen(g.now) && stops {
		g.remove(n)
	}
}

func (g *game) period(d days) protect.Period {
	p, err := protect.ParsePeriod(fmt.Sprint(d, "d"))
	g.must(err)
	return p
}

// release lifts one hold, and reports whether there was any.
func (g *game) release() bool {
	held := map[string]*bool{}
	var paths []string
	for _, d := range g.top.downward() {
		held[d.path()], paths = &d.held, append(paths, d.path())
	}
	for _, n := range g.namesWith(hasVersions) {
		held[n.path()], paths = &n.held, append(paths, n.path())
	}
	paths = slices.DeleteFunc(paths, func(path string) bool { return !*held[path] })
	if len(paths) == 0 {
		return false
	}
	path := pick(g, paths...)
	g.tell("release %s", path)
	g.must(g.name(path).Release(g.Context(), protect.SyncOptions{}))
	*held[path] = false
	return true
}

func (g *game) setThinning() {
	dir := g.ruledDir()
	dir.thin = &modelThinning{pick(g, 0, 1, 1, 1, 2), pick[days](g, 0, 10, 60), g.step}
	g.tell("thin %s: %+v", dir.path(), *dir.thin)
	rule := protect.Thinning{Keep: dir.thin.keep, After: g.period(dir.thin.after)}
	_, err := g.name(dir.path()).Thin(g.Context(), rule, protect.SyncOptions{})
	g.must(err)
	g.checkThinning()
}

func (g *game) restart() {
	killed := g.random.IntN(2) == 0
	g.tell("restart, killed: %v", killed)
	for f, writer := range g.writers {
		g.must(writer.Close())
		delete(g.writers, f)
	}
	if killed {
		g.disk.Restart()
	}
	if err := g.store.Close(); !killed {
		g.must(err)
	}
	g.open()
}

func (g *game) bound(version label) bool {
	return len(g.namesWith(func(n *modelName) bool {
		return slices.ContainsFunc(n.promises, func(p *promise) bool { return p.version == version && p.binds(g.now) })
	})) > 0
}

func (g *game) holders(version label) []*modelName {
	return g.namesWith(func(n *modelName) bool { return n.file != nil && n.file.version == version })
}

func (g *game) purge(n *modelName) {
	g.tell("purge %s", n.path())
	bound := slices.ContainsFunc(n.history, func(p *promise) bool { return !g.erased[p.version] && g.bound(p.version) })
	_, err := g.name(n.path()).Purge(g.Context(), protect.SyncOptions{})
	switch {
	case !n.involved:
		g.expect(!bound, err)
	case bound && err == nil:
		g.failf("a version that is bound was purged")
	case err != nil && !errors.Is(err, unix.EPERM) && !strings.Contains(err.Error(), "one of its versions is now"):
		g.must(err)
	}
	if err == nil {
		g.counts["purged"]++
		for _, p := range n.history {
			g.erased[p.version] = true
			for _, holder := range g.holders(p.version) {
				holder.clear()
			}
		}
	}
	g.checkVersions()
}

// has reports whether the store still has one of a name's versions.
func (g *game) has(n *modelName, index int) bool {
	versions := protect.OwnVersions(g.name(n.path()))
	if len(versions) != len(n.history) {
		g.failf("%s has %d versions, and in the model %d", n.path(), len(versions), len(n.history))
	}
	r, err := versions[index].Open(g.Context())
	if err != nil && strings.Contains(err.Error(), "purged") {
		return false
	}
	g.must(err)
	data, err := io.ReadAll(disk.Reader(r))
	g.must(errors.Join(err, r.Close()))
	if want := n.history[index].version; !bytes.Equal(data, want.line()) {
		g.failf("%s has %q in place of %s", n.path(), data, want)
	}
	return true
}

func (g *game) checkThinning() {
	gone := map[label]bool{}
	for _, n := range g.namesWith(hasVersions) {
		for i, p := range n.history {
			if g.erased[p.version] {
				continue
			}
			mayGo, has := n.thinnable(i, g.now) && !g.bound(p.version) && len(g.holders(p.version)) == 0, g.has(n, i)
			if !has && !mayGo || has && mayGo && !n.involved {
				g.failf("%s of %s may be thinned out: %v; it is there: %v", p.version, n.path(), mayGo, has)
			}
			gone[p.version] = !has
		}
	}
	for version := range gone {
		if gone[version] {
			g.erased[version] = true
			g.counts["thinned"]++
		}
	}
}

// checkVersions sees that all is there but what was erased, and that this is nowhere.
func (g *game) checkVersions() {
	for _, n := range g.namesWith(hasVersions) {
		for i, p := range n.history {
			if g.has(n, i) == g.erased[p.version] {
				g.failf("%s of %s should be erased: %v", p.version, n.path(), g.erased[p.version])
			}
		}
		if _, present := g.name(n.path()).Access(); present != isFile(n) {
			g.failf("%s is there: %v", n.path(), present)
		}
	}
	top, err := g.disk.Clone().Open(g.path)
	g.must(err)
	g.must(disk.Walk(top, ".", func(path string, e disk.Entry) error {
		if e.Type != unix.S_IFREG || strings.Contains(path, "/reserve/") {
			return nil
		}
		data, err := disk.ReadFile(top, path)
		for version := range g.erased {
			if bytes.Contains(data, version.line()) {
				g.failf("%s was erased, and is in %s", version, path)
			}
		}
		return err
	}))
}

// purgeAll sees that nothing stays bound for ever.
func (g *game) purgeAll() {
	for g.release() {
	}
	g.now = days(150).after(g.now)
	g.home.SetClock(g.now)
	for _, n := range g.namesWith(isFile) {
		g.remove(n)
	}
	g.sync()
	for _, n := range g.namesWith(hasVersions) {
		g.tell("purge %s", n.path())
		_, err := g.name(n.path()).Purge(g.Context(), protect.SyncOptions{})
		g.must(err)
		for _, p := range n.history {
			g.erased[p.version] = true
		}
	}
	g.checkVersions()
}
