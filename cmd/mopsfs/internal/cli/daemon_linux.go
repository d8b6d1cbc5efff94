package cli

import (
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"encoding/gob"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"time"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/cmd/mopsfs/internal/web"
	"mopsfs/evidence"
	"mopsfs/fs"
	"mopsfs/protect"
)

// daemonVariable is set for the process that "mount" leaves behind. That reads
// a daemon from its standard input, and writes a daemonReport to descriptor 3.
const daemonVariable = "MOPSFS_DAEMON"

// A daemon is all that it takes to serve a mount, with nothing left to ask for.
type daemon struct {
	Store, Dir, Home string

	Settle, Checkpoint                         time.Duration
	ListSidecars, Strict, ReadOnly, AllowOther bool

	Web web.Address // with nothing to listen on if there are to be no pages

	Monitoring monitoring

	Index      string
	Policy     string
	Authority  string
	SetTSAs    bool
	TSAs       []string
	Folders    evidence.Structure
	Services   protect.Services
	Remember   remembered
	Key, Chain []byte // PKCS #8 and certificates, if the user has their own
}

type daemonReport struct{ Error, Warning, Link, Metrics string }

func (d *daemon) take(o storeChoices, policy string) (err error) {
	d.Policy, d.SetTSAs, d.TSAs, d.Folders = policy, o.TSAs != nil, o.TSAs, o.Folders
	d.Services, d.Index, d.Remember = o.Services, o.Index, o.remembered
	if o.Signer != nil {
		for _, c := range o.Signer.Chain {
			d.Chain = append(d.Chain, c.Raw...)
		}
		d.Key, err = x509.MarshalPKCS8PrivateKey(o.Signer.Key)
	}
	return err
}

func (d *daemon) options(log *slog.Logger) (protect.Options, error) {
	o := protect.Options{Folders: d.Folders, Services: d.Services, Settle: d.Settle, Checkpoint: d.Checkpoint, ReadOnly: d.ReadOnly, Log: log, Index: d.Index, Scrub: d.Monitoring.Scrub}
	o.MassChange = d.Monitoring.MassChange
	if d.SetTSAs {
		o.TSAs = append([]string{}, d.TSAs...)
	}
	if d.Key == nil {
		return o, nil
	}
	key, keyErr := x509.ParsePKCS8PrivateKey(d.Key)
	chain, chainErr := x509.ParseCertificates(d.Chain)
	signer, _ := key.(crypto.Signer) // take marshalled one
	o.Signer = &evidence.Signer{Key: signer, Chain: chain}
	return o, errors.Join(keyErr, chainErr)
}

// detach starts the daemon as a process of its own, and returns once it has
// mounted or failed to.
func (d *daemon) detach(ready func(daemonReport)) error {
	logName, err := mounts.RunFile(d.Home, d.Store, ".log")
	if err != nil {
		return err
	}
	if stat, err := os.Stat(logName); err == nil && stat.Size() > 1<<20 {
		_ = os.Rename(logName, logName+".old") // or it grows on
	}
	log, err := os.OpenFile(logName, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	var input bytes.Buffer
	self, err := os.Executable()
	if err = errors.Join(err, gob.NewEncoder(&input).Encode(d)); err != nil {
		return err
	}
	reports, theirs, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _ = reports.Close() }()
	child := exec.Command(self, "mount", "--", d.Store, d.Dir)
	child.Dir, child.Stdin, child.Stdout, child.Stderr, child.ExtraFiles = "/", &input, log, log, []*os.File{theirs}
	child.Env = append(os.Environ(), daemonVariable+"=1", "MOPSFS_HOME="+d.Home)
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(child.Start(), theirs.Close()); err != nil {
		return err
	}
	var report daemonReport
	if err := gob.NewDecoder(reports).Decode(&report); err != nil {
		report.Error = "the mount's process stopped at once; its log is " + logName
	}
	if report.Error != "" {
		_ = child.Wait() // it has told why
		return errors.New(report.Error)
	}
	ready(report)
	return nil
}

// runDetached is the other side of detach.
func (s *session) runDetached() error {
	syscall.CloseOnExec(3)
	reports := os.NewFile(3, "reports")
	var once sync.Once
	report := func(r daemonReport) {
		once.Do(func() { _ = errors.Join(gob.NewEncoder(reports).Encode(r), reports.Close()) }) // nobody need be listening
	}
	var d daemon
	err := errors.Join(os.Unsetenv(daemonVariable), gob.NewDecoder(s.stdin).Decode(&d))
	if err == nil {
		s.policyRef = d.Policy
		err = d.run(s, report)
	}
	if err != nil {
		report(daemonReport{Error: err.Error()})
	}
	return err
}

// run serves the mount until it is unmounted or the session ends.
func (d *daemon) run(s *session, ready func(daemonReport)) (err error) {
	log := slog.New(slog.NewTextHandler(s.stderr, nil))
	options, err := d.options(log)
	if err != nil {
		return err
	}
	var site *web.Site
	if d.Web.Listen != "" {
		if site, err = web.Listen(d.Web); err != nil {
			return err
		}
		defer site.Close()
	}
	// Opening the store has it remember its flags, so what can fail comes before.
	metrics, err := d.Monitoring.listenForMetrics()
	if err != nil {
		return err
	}
	defer metrics.close()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	options.Alert = d.Monitoring.alerts(ctx, d.Store, d.Dir, log)
	store, err := s.openStore(d.Store, options)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	if err := d.Remember.keep(s.theHome); err != nil {
		return err
	}
	if d.Authority != "" {
		if err := store.Outside().Choose(ctx, d.Authority); err != nil {
			return err
		}
	}
	socket, err := mounts.RunFile(d.Home, d.Store, ".sock")
	if err != nil {
		return err
	}
	listener, err := mounts.Listen(socket)
	if err != nil {
		return err
	}
	operations := s.server(store)
	if d.AllowOther {
		operations.SharedAt = d.Dir
	}
	server := &http.Server{Handler: operations.Handler(), ConnContext: api.WithPeer, ReadHeaderTimeout: time.Minute, IdleTimeout: time.Minute, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn)}
	go func() { _ = server.Serve(listener) }() // it ends with Close
	defer func() { err = errors.Join(err, server.Close(), os.Remove(socket)) }()
	var guestSocket string
	if d.AllowOther {
		guests, err := mounts.ListenForGuests(d.Store)
		if err != nil {
			log.Warn("other users will have no commands", "reason", err.Error())
		} else {
			guestSocket = guests.Path
			defer func() { _ = guests.Close() }() // the next mount clears what is left
			go func() { _ = server.Serve(api.LimitConnections(guests)) }()
		}
	}
	report := daemonReport{Metrics: metrics.serve(s.server(store).Metrics)}
	defer metrics.close() // before the store

	syscall.Umask(0) // the mount applies each caller's
	mount, err := fs.New(store, d.Dir, fs.Options{
		ListSidecars: d.ListSidecars, Strict: d.Strict, ReadOnly: d.ReadOnly, AllowOther: d.AllowOther,
		Socket: socket, GuestSocket: guestSocket, Log: log,
	})
	if err != nil {
		return fmt.Errorf("mounting at %s failed (%w): check that this user and system may use FUSE", d.Dir, err)
	}
	log.Info("mounted", "store", d.Store, "dir", d.Dir)
	if findings := store.Findings(); len(findings) > 0 {
		report.Warning = fmt.Sprintf("%s: %s; run \"mopsfs fsck %[1]s\", and \"mopsfs accept %[1]s\" if it is as it should be", d.Store, findings[0])
		log.Warn(report.Warning)
	}
	if site != nil {
		site.Serve(app{session: s, store: server.Handler, name: filepath.Base(d.Dir), readOnly: d.ReadOnly}.routes())
		report.Link = site.Link("")
	}
	ready(report)

	var background sync.WaitGroup
	background.Go(func() { store.Run(ctx) })
	go s.followPolicy(s.theHome)
	d.serve(s.ctx, mount, log)
	if stop(); site != nil {
		site.Close() // before the last batch, so that no upload comes after it
	}
	background.Wait()
	if !d.ReadOnly {
		store.Top().Hurry(context.Background())
		if err := lastCopy(context.Background(), store); err != nil {
			log.Warn(err.Error())
		}
	}
	log.Info("unmounted", "store", d.Store)
	return nil
}

// serve returns once the mount is gone. When ctx ends it removes it, and gives
// programs that still use it a moment to finish.
func (d *daemon) serve(ctx context.Context, mount *fs.Mount, log *slog.Logger) {
	gone := make(chan struct{})
	go func() {
		mount.Wait()
		close(gone)
	}()
	select {
	case <-gone:
		return
	case <-ctx.Done():
	}
	if err := mounts.Unmount(d.Dir, true); err != nil {
		log.Warn("unmounting failed", "reason", err.Error())
	}
	select {
	case <-gone:
	case <-time.After(5 * time.Second):
		log.Warn("stopping while the mount is still in use")
	}
}
