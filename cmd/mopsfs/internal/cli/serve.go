package cli

import (
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"path/filepath"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/tsa"
)

func serverCommands() []command {
	return []command{{
		name:    "serve tsa",
		summary: "Run an RFC 3161 time-stamping authority",
		details: "It answers a POST to \"/\", over plain HTTP, to anyone who can reach it. Its clients need this\n" +
			"home's \"trust export\". It stops issuing while its clock is behind a timestamp it has issued.",
		example: "mopsfs serve tsa --listen 127.0.0.1:3161",
		setup:   setupServeTSA,
	}, {
		name:    "serve ca",
		summary: "Offer this home's CA certificates and CRLs for download",
		details: "Certificates point to this service only once the home has been told its address, with --url\n" +
			"here or in \"ca config\".",
		example: "mopsfs serve ca --listen :8080 --url http://ca.example.org:8080",
		setup:   setupServeCA,
	}, {
		name:    "serve info",
		summary: "Publish a signed policy of algorithm lifetimes",
		details: "Clients give the printed URL, with the part after the #, as --policy. A policy file is read\n" +
			"again whenever it changes. The signing key is kept in the home, one for each name or path.",
		example: "mopsfs serve info --listen 127.0.0.1:8081 --policy our-policy.json",
		setup:   setupServeInfo,
	}}
}

// listenFlag declares --listen. The function that it returns serves handler
// there until the session ends, having printed the URL followed by suffix.
func listenFlag(s *session, f *pflag.FlagSet, standard string) func(handler http.Handler, suffix string) error {
	listen := listenerFlag(f, standard)
	return func(handler http.Handler, suffix string) error {
		listener, err := listen()
		if err != nil {
			return err
		}
		return s.serveAt(listener, handler, suffix)
	}
}

func listenerFlag(f *pflag.FlagSet, standard string) func() (net.Listener, error) {
	address := f.String("listen", standard, "listen on `ADDR`, a host and a port; port 0 picks a free one")
	return func() (net.Listener, error) {
		listener, err := net.Listen("tcp", *address)
		if err != nil {
			return nil, fmt.Errorf("%w; give another --listen, such as 127.0.0.1:0", err)
		}
		return listener, nil
	}
}

func (s *session) serveAt(listener net.Listener, handler http.Handler, suffix string) error {
	server := &http.Server{
		Handler: handler, ErrorLog: log.New(s.stderr, "mopsfs: ", 0), MaxHeaderBytes: 64 << 10,
		ReadTimeout: 30 * time.Second, WriteTimeout: 5 * time.Minute, IdleTimeout: time.Minute,
	}
	fmt.Fprintf(s.stdout, "listening on http://%s/%s\n", listener.Addr(), suffix)
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-s.ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), 3*time.Second)
	defer cancel()
	if server.Shutdown(grace) != nil {
		return server.Close()
	}
	return nil
}

// followPolicy loads the home's policy again every hour until the session ends.
func (s *session) followPolicy(h *ca.Home) {
	ticker := time.NewTicker(time.Hour)
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
		}
		if policy, err := s.loadPolicy(s.policyRef); err != nil {
			s.printWarning(fmt.Errorf("keeping the policy as it was: %w", err))
		} else {
			h.SetPolicy(policy)
		}
	}
}

func setupServeTSA(s *session, f *pflag.FlagSet) func([]string) error {
	serve := listenFlag(s, f, "127.0.0.1:3161")
	s.policyFlag(f)
	return func([]string) error {
		h, err := s.home()
		if err != nil {
			return err
		}
		handler, err := tsa.Handler(h, func(err error) { s.printWarning(fmt.Errorf("not issuing timestamps: %w", err)) })
		if err != nil {
			return err
		}
		go s.followPolicy(h)
		return serve(handler, "")
	}
}

func setupServeCA(s *session, f *pflag.FlagSet) func([]string) error {
	listen := listenerFlag(f, "127.0.0.1:8080")
	address := f.String("url", "", "the `URL` at which others reach this service; the home remembers it")
	s.policyFlag(f)
	return func([]string) error {
		listener, err := listen() // before the home remembers --url
		if err != nil {
			return err
		}
		defer func() { _ = listener.Close() }()
		h, err := s.home()
		if err == nil && *address != "" {
			err = h.Configure(func(settings *ca.Settings) { settings.URL = *address })
		}
		if err != nil {
			return err
		}
		if settings, err := h.Settings(); err != nil {
			return err
		} else if settings.URL == "" {
			s.printWarning(errors.New("no certificate points here yet; give the public address with \"mopsfs ca config --url\""))
		}
		return s.serveAt(listener, h.Handler(s.printWarning), "")
	}
}

func setupServeInfo(s *session, f *pflag.FlagSet) func([]string) error {
	serve := listenFlag(s, f, "127.0.0.1:8081")
	ref := f.String("policy", "default", "the policy to publish: `NAME|FILE`")
	return func([]string) error {
		h, err := s.home()
		if err != nil {
			return err
		}
		key, err := policySigningKey(h, *ref)
		if err != nil {
			return err
		}
		server, err := info.NewServerWith(*ref, key, info.Options{Now: h.Now, Warn: s.printWarning, ReadSignedXML: evidence.ReadSignedXML})
		if err != nil {
			return err
		}
		return serve(server, "#"+server.Fingerprint().String())
	}
}

// policySigningKey returns the key for one policy, and makes it if need be.
// Clients take all that a key signs for editions of the same policy.
func policySigningKey(h *ca.Home, ref string) (key crypto.Signer, err error) {
	if ref != info.Default().Name() && ref != info.Lenstra().Name() {
		if ref, err = filepath.Abs(ref); err != nil {
			return nil, err
		}
	}
	sum := sha256.Sum256([]byte(ref))
	name := fmt.Sprintf("info/%x.pem", sum[:16])
	err = h.UpdateFile(name, func(old []byte) (_ []byte, err error) {
		if old == nil {
			if key, err = ca.GenerateKey(info.Key{Scheme: info.MLDSA, Bits: 87}); err != nil {
				return nil, err
			}
			der, err := x509.MarshalPKCS8PrivateKey(key)
			return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
		}
		if block, _ := pem.Decode(old); block != nil {
			parsed, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
			key, _ = parsed.(crypto.Signer)
		}
		if key == nil {
			return nil, fmt.Errorf("the key in %s is damaged", filepath.Join(h.Dir(), name))
		}
		return old, nil
	})
	return key, err
}
