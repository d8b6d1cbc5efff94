package ca

import (
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"reflect"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"mopsfs/ca/internal/disk"
	"mopsfs/ca/internal/fetch"
	"mopsfs/ca/internal/lists"
	"mopsfs/info"
)

// Options are what a process brings to a home. None of them is stored, except
// that a home made with Simulation stays a simulation.
type Options struct {
	Now        func() time.Time // the clock; required
	Simulation bool             // Now is not the real time
	Policy     *info.Policy     // nil means info.Default

	// LeafLifetime is how long new leaves are valid. Zero means ten years; it
	// must be more than one year and at most twenty.
	LeafLifetime time.Duration
	// Authorities, unless nil, replace the public TSAs that are built in.
	Authorities []Authority
	// NewKey makes private keys. Nil means GenerateKey.
	NewKey func(info.Key) (crypto.Signer, error)
}

// A Home is a directory of keys, trusted roots and settings. It is safe for
// concurrent use, and notices what other processes do to the directory.
type Home struct {
	dir     string
	options Options
	policy  atomic.Pointer[info.Policy]

	ledger   disk.File[ledger]
	added    disk.File[added]
	gathered disk.File[gathered]
	backup   disk.File[backupNote]
	lists    disk.File[lists.Held]
	loans    disk.File[[]loan]
	lent     atomic.Pointer[lent]

	upgrading sync.Mutex // held to replace unsaved
	unsaved   atomic.Pointer[unsavedUpgrade]

	verifier atomic.Pointer[cachedVerifier]
	fetcher  *fetch.Client
}

// ErrNotSimulation means that a real home was opened with a simulated clock.
var ErrNotSimulation = errors.New("it is a real home and refuses a simulated clock")

// OpenHome opens the home in dir, and makes the directory if need be. Keys are
// made only when they are first needed, so verifying works with a home that is
// new or cannot be written.
func OpenHome(dir string, o Options) (*Home, error) {
	if o.LeafLifetime == 0 {
		o.LeafLifetime = leafLifetime
	}
	if o.NewKey == nil {
		o.NewKey = GenerateKey
	}
	switch {
	case dir == "" || o.Now == nil:
		return nil, errors.New("a home needs a directory and a clock")
	case o.LeafLifetime <= year || o.LeafLifetime > 20*year:
		return nil, errors.New("leaves must live for more than one year and at most twenty")
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	h := &Home{dir: dir, options: o, fetcher: fetch.NewClient(o.Now)}
	h.SetPolicy(o.Policy)
	h.ledger = disk.File[ledger]{Path: filepath.Join(dir, "ca.json"), Parse: parseLedger, Print: printJSON[ledger]}
	h.added = disk.File[added]{Path: filepath.Join(dir, "trust.json"), Parse: parseAdded, Print: printJSON[added]}
	h.gathered = disk.File[gathered]{Path: filepath.Join(dir, "gathered.json"), Parse: parseGathered, Print: printJSON[gathered]}
	h.backup = disk.File[backupNote]{Path: filepath.Join(dir, backupFile), Parse: parseJSON[backupNote]}
	h.lists = disk.File[lists.Held]{Path: filepath.Join(dir, listsFile), Parse: parseLists, Print: printJSON[lists.Held]}
	h.loans = disk.File[[]loan]{Path: filepath.Join(dir, loansFile), Parse: parseJSON[[]loan], Print: printJSON[[]loan]}
	if err = h.open(); err == nil {
		err = h.beginUpgrade()
	}
	if err != nil {
		return nil, fmt.Errorf("opening the home %s: %w", dir, err)
	}
	return h, nil
}

func (h *Home) open() error {
	if err := disk.MakeDir(h.dir); err != nil && !readOnly(err) {
		return err
	}
	l, err := h.ledger.Get()
	switch {
	case err != nil || !h.options.Simulation || l.Simulation:
		return err
	case l.ID != "":
		return ErrNotSimulation
	}
	if err := h.changeLedger(func(*ledger) error { return nil }); !readOnly(err) {
		return err
	}
	return nil
}

func readOnly(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS)
}

// Dir returns the home's directory, as an absolute path.
func (h *Home) Dir() string { return h.dir }

// Now returns the time by the home's clock.
func (h *Home) Now() time.Time { return h.options.Now() }

// Simulation reports whether the home was made under a simulated clock.
func (h *Home) Simulation() bool {
	if h.options.Simulation {
		return true
	}
	l, err := h.ledger.Get()
	return err == nil && l.Simulation
}

// Policy returns the policy by which the home chooses and judges algorithms.
func (h *Home) Policy() *info.Policy { return h.policy.Load() }

// SetPolicy replaces the policy. Nil means [info.Default].
func (h *Home) SetPolicy(p *info.Policy) {
	if p == nil {
		p = info.Default()
	}
	// Keeping an equal policy keeps the verifier, with all it has checked.
	if !reflect.DeepEqual(p, h.policy.Load()) {
		h.policy.Store(p)
	}
}

// ReadFile returns the bytes of a file that [Home.UpdateFile] wrote, or nil if
// there is none.
func (h *Home) ReadFile(name string) ([]byte, error) {
	path, err := h.path(name)
	if err != nil {
		return nil, err
	}
	return disk.Read(path)
}

// UpdateFile lets other packages keep private state in the home, under a
// slash-separated name. It replaces the file with what change makes of its
// bytes, which are nil at first. Updates of one file run one at a time, across
// processes, and each is atomic and on stable storage when it returns nil.
func (h *Home) UpdateFile(name string, change func(old []byte) ([]byte, error)) error {
	path, err := h.path(name)
	if err != nil {
		return err
	}
	return disk.Update(path, change)
}

func (h *Home) path(name string) (string, error) {
	local, err := filepath.Localize(name)
	if err != nil {
		return "", fmt.Errorf("%q is not a name inside the home", name)
	}
	return filepath.Join(h.dir, local), nil
}

func parseJSON[T any](b []byte) (*T, error) {
	value := new(T)
	if b == nil {
		return value, nil
	}
	return value, json.Unmarshal(b, value)
}

func printJSON[T any](value *T) ([]byte, error) {
	b, err := json.MarshalIndent(value, "", "\t")
	return append(b, '\n'), err
}
