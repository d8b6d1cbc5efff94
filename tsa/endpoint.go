package tsa

import (
	"cmp"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"mopsfs/ca"
)

// LocalName stands for [Local] in the list given to [Dial].
const LocalName = "local"

// An Endpoint is an outside TSA, and how to talk to it. Only URL is required.
type Endpoint struct {
	// URL is an http or https address. It may hold a user and a password.
	URL string `json:"url"`

	// User and Password are for HTTP basic authentication.
	User     string `json:"user,omitempty"`
	Password string `json:"password,omitempty"`

	// ClientCertificate and ClientKey, in PEM, identify us in TLS.
	ClientCertificate []byte `json:"client_certificate,omitempty"`
	ClientKey         []byte `json:"client_key,omitempty"`

	// ServerCA, in a form that ca.ReadTrust reads, replaces the system's roots
	// for TLS. It has no bearing on whether timestamps are trusted.
	ServerCA []byte `json:"server_ca,omitempty"`

	// Policy is asked for in each request, and required of each timestamp.
	Policy asn1.ObjectIdentifier `json:"policy,omitempty"`

	// Budget limits the requests. If zero, there is no limit for a loopback
	// address, and one of 19 in 20 minutes for any other.
	Budget Budget `json:"budget,omitzero"`

	// Timeout limits one request. Zero means 15 seconds.
	Timeout time.Duration `json:"timeout,omitempty"`
}

// Remember keeps e in the home, and returns its URL without credentials, by
// which [Dial] finds the rest. Fields that are zero keep their earlier values.
func Remember(h *ca.Home, e Endpoint) (url string, err error) {
	if e, err = e.normal(); err != nil {
		return "", err
	}
	err = h.UpdateFile(e.file("json"), func(old []byte) ([]byte, error) {
		merged, err := e.over(old)
		if err != nil {
			return nil, err
		}
		if err := merged.check(); err != nil {
			return nil, err
		}
		return json.MarshalIndent(merged, "", "\t")
	})
	if err != nil {
		return "", fmt.Errorf("TSA %s: %w", e.URL, err)
	}
	return e.URL, nil
}

// Check returns what [Remember] would, and keeps nothing.
func Check(h *ca.Home, e Endpoint) (url string, err error) {
	e, err = e.withKept(h)
	if err != nil {
		return "", err
	}
	return e.URL, nil
}

// recall returns the endpoint for address, with all that the home knows of it.
func recall(h *ca.Home, address string) (Endpoint, error) {
	return Endpoint{URL: address}.withKept(h)
}

// withKept fills the fields of e that are zero from the home, and checks it.
func (e Endpoint) withKept(h *ca.Home) (Endpoint, error) {
	e, err := e.normal()
	if err != nil {
		return e, err
	}
	kept, err := h.ReadFile(e.file("json"))
	if err == nil {
		e, err = e.over(kept)
	}
	if err == nil {
		err = e.check()
	}
	if err != nil {
		return e, fmt.Errorf("TSA %s: %w", e.URL, err)
	}
	return e, nil
}

// normal moves the credentials out of the URL. Its error does not repeat the
// URL, since one that cannot be parsed may still hold a password.
func (e Endpoint) normal() (Endpoint, error) {
	u, err := url.Parse(e.URL)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" ||
		strings.Contains(u.EscapedPath()+u.RawQuery, "@") || u.Fragment != "" || strings.Contains(u.RawQuery, " ") {
		return Endpoint{}, errors.New("a TSA's address must be a URL such as https://tsa.example.org/path, with any @, /, ? or # in a password percent-encoded")
	}
	if u.User != nil {
		password, _ := u.User.Password()
		e.User, e.Password = cmp.Or(e.User, u.User.Username()), cmp.Or(e.Password, password)
	}
	u.User = nil
	e.URL = u.String()
	return e, nil
}

// file names one of the endpoint's files in the home. Addresses that differ
// only in a last slash share them.
func (e Endpoint) file(extension string) string {
	sum := sha256.Sum256([]byte(strings.TrimSuffix(e.URL, "/")))
	return fmt.Sprintf("tsa/%x.%s", sum[:16], extension)
}

// over returns the endpoint in kept, with the fields that e sets replaced.
func (e Endpoint) over(kept []byte) (Endpoint, error) {
	if kept == nil {
		return e, nil
	}
	var merged Endpoint
	if json.Unmarshal(kept, &merged) != nil {
		return e, fmt.Errorf("its settings are damaged; delete %s in the home and give them again", e.file("json"))
	}
	set, err := json.Marshal(e) // leaves out what is zero
	if err != nil {
		return e, err
	}
	err = json.Unmarshal(set, &merged)
	return merged, err
}

func (e Endpoint) check() error {
	switch {
	case e.Timeout < 0:
		return errors.New("the time-out is negative")
	case e.Password != "" && e.User == "":
		return errors.New("there is a password but no user")
	case e.Budget != Budget{} && e.Budget != Unlimited && (e.Budget.Requests < 1 || e.Budget.Per <= 0):
		return errors.New("a budget needs a positive number of requests and a positive time")
	case len(e.ClientCertificate)+len(e.ServerCA) > 0 && !strings.HasPrefix(e.URL, "https:"):
		return errors.New("TLS certificates need an https address")
	}
	if e.Policy != nil {
		if _, err := asn1.Marshal(e.Policy); err != nil {
			return fmt.Errorf("%v is not a valid policy OID", e.Policy)
		}
	}
	_, err := e.tls()
	return err
}

func (e Endpoint) tls() (*tls.Config, error) {
	config := new(tls.Config)
	if len(e.ClientCertificate)+len(e.ClientKey) > 0 {
		pair, err := tls.X509KeyPair(e.ClientCertificate, e.ClientKey)
		if err != nil {
			return nil, fmt.Errorf("the client certificate and key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if len(e.ServerCA) > 0 {
		roots, _, err := ca.ReadTrust(e.ServerCA)
		if err != nil {
			return nil, fmt.Errorf("the server's CA: %w", err)
		}
		config.RootCAs = x509.NewCertPool()
		for _, root := range roots {
			config.RootCAs.AddCert(root)
		}
	}
	return config, nil
}
