// Package web serves the pages, and guards the API that they call over TCP.
// docs/api.md has the rules.
package web

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// An Address says where to listen.
type Address struct {
	Listen    string // HOST:PORT
	Cert, Key string // PEM files for TLS, which any host but loopback needs
}

// A Site is the pages at one address, behind one token.
type Site struct {
	listener    net.Listener
	server      *http.Server
	base        url.URL
	certificate *x509.Certificate // nil without TLS
	token       string
	tickets     tickets
	activity    activity
}

// Listen takes the address. Nothing is answered until Serve.
func Listen(a Address) (*Site, error) {
	host, port, err := net.SplitHostPort(a.Listen)
	if err != nil {
		return nil, fmt.Errorf("%q is not an address such as 127.0.0.1:8080", a.Listen)
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	s := &Site{token: rand.Text(), base: url.URL{Scheme: "http"}}
	s.server = &http.Server{ReadHeaderTimeout: time.Minute, IdleTimeout: 5 * time.Minute, ErrorLog: log.New(io.Discard, "", 0)}
	if a.Cert != "" || a.Key != "" {
		if a.Cert == "" || a.Key == "" {
			return nil, errors.New("TLS takes both --web-cert and --web-key")
		}
		pair, err := tls.LoadX509KeyPair(a.Cert, a.Key)
		if err != nil {
			return nil, fmt.Errorf("the TLS certificate and key: %w", err)
		}
		s.certificate, s.base.Scheme = pair.Leaf, "https"
		s.server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	} else if !loopback(host) {
		return nil, fmt.Errorf("%s is not a loopback address, so it needs TLS: give --web-cert and --web-key, or use 127.0.0.1", a.Listen)
	}
	name, err := s.nameFor(host)
	if err != nil {
		return nil, err
	}
	if s.listener, err = net.Listen("tcp", net.JoinHostPort(host, port)); err != nil {
		return nil, err
	}
	_, port, _ = net.SplitHostPort(s.listener.Addr().String())
	s.base.Host = net.JoinHostPort(name, port)
	return s, nil
}

func loopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback()
}

// nameFor returns the name by which a browser is to ask for the site.
func (s *Site) nameFor(host string) (string, error) {
	c := s.certificate
	if c == nil || c.VerifyHostname(host) == nil {
		return host, nil
	}
	for _, name := range c.DNSNames {
		if !strings.Contains(name, "*") {
			return name, nil
		}
	}
	if len(c.IPAddresses) > 0 {
		return c.IPAddresses[0].String(), nil
	}
	return "", errors.New("the TLS certificate names no host to link to: listen on a name that it covers")
}

// Link returns the address of a view, such as "verify", with the token. That is
// in the fragment, which browsers put in no request and no Referer.
func (s *Site) Link(view string) string {
	return s.base.String() + "/#token=" + s.token + "/" + view
}

// LaunchLink returns an address that leads to Link once, and soon. It is for a
// command line, which other users can read.
func (s *Site) LaunchLink(view string) string {
	return s.base.String() + s.tickets.issue(http.RedirectHandler(s.Link(view), http.StatusSeeOther))
}

// Serve answers in the background until Close, with routes as the API.
func (s *Site) Serve(routes http.Handler) {
	s.server.Handler = s.handler(routes)
	s.activity.note(0)
	go func() { // both end with Close
		if s.certificate != nil {
			_ = s.server.ServeTLS(s.listener, "", "")
		} else {
			_ = s.server.Serve(s.listener)
		}
	}()
}

// Idle returns how long ago a page was last heard from. An open one is
// waiting for changes, or asks something at least once a minute.
func (s *Site) Idle() time.Duration { return s.activity.idle() }

// Close cuts all connections, and waits for the requests that were under way.
func (s *Site) Close() {
	_, _ = s.server.Close(), s.listener.Close() // the second is for a site that never served
	for s.activity.idle() == 0 {
		time.Sleep(10 * time.Millisecond)
	}
}
