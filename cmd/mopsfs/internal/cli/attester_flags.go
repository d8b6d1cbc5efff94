package cli

import (
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/info/text"
	"mopsfs/info/typed"
	"mopsfs/tsa"
)

// tsaFlags declares --tsa with its options. The function that it returns checks them,
// and gives the addresses without credentials, and the endpoints for the home to keep.
//
// An option belongs to the --tsa before it, so that one authority's password is
// never sent to another. Options before the first --tsa belong to that one.
//
// Unless independent is nil it declares --independent too, whose URL takes the same
// options, and puts its value there.
func tsaFlags(s *session, f *pflag.FlagSet, independent *string) func() (urls []string, keep []tsa.Endpoint, err error) {
	var endpoints []tsa.Endpoint
	independentAt := -1 // among endpoints
	if independent != nil {
		f.Func("independent", "from now on have all dated by an outside authority too: `public|NAME|URL|none`", func(value string) error {
			if *independent != "" || value == "" {
				return errors.New("it takes one of public, a name, a URL or none")
			}
			*independent = value
			if strings.Contains(value, "://") {
				independentAt, endpoints = len(endpoints), append(endpoints, tsa.Endpoint{URL: value})
			}
			return nil
		})
	}
	var options []func() error
	f.Func("tsa", "get timestamps from the RFC 3161 authority at `URL`, or \"local\"; repeat it for failover", func(value string) error {
		endpoints = append(endpoints, tsa.Endpoint{URL: value})
		return nil
	})
	option := func(name, usage string, set func(e *tsa.Endpoint, value string) error) {
		f.Func(name, usage, func(value string) error {
			i := max(len(endpoints)-1, 0)
			options = append(options, func() error {
				if i >= len(endpoints) || endpoints[i].URL == tsa.LocalName {
					return fmt.Errorf("--%s must follow the --tsa URL that it is for", name)
				}
				if err := set(&endpoints[i], value); err != nil {
					return fmt.Errorf("--%s: %w", name, err)
				}
				return nil
			})
			return nil
		})
	}
	option("tsa-user", "user `NAME` for the --tsa before it, as with each --tsa-* flag", func(e *tsa.Endpoint, value string) error {
		e.User = value
		return nil
	})
	option("tsa-password-file", "`FILE` whose first line is that user's password", func(e *tsa.Endpoint, value string) (err error) {
		e.Password, err = readPasswordFile(value)
		return err
	})
	option("tsa-cert", "TLS client certificate in a `PEM` file, which may hold its key too", func(e *tsa.Endpoint, value string) (err error) {
		if e.ClientCertificate, err = readTextInput(value); e.ClientKey == nil {
			e.ClientKey = e.ClientCertificate
		}
		return err
	})
	option("tsa-key", "key of the client certificate in a `PEM` file", func(e *tsa.Endpoint, value string) (err error) {
		e.ClientKey, err = readTextInput(value)
		return err
	})
	option("tsa-ca", "`PEM` file of roots for TLS, in place of the system's", func(e *tsa.Endpoint, value string) (err error) {
		e.ServerCA, err = readSmallInput(value)
		return err
	})
	option("tsa-policy", "timestamp policy `OID` to ask for and insist on", func(e *tsa.Endpoint, value string) (err error) {
		e.Policy, err = parsePolicyOID(value)
		return err
	})
	option("tsa-budget", "at most `N/TIME` requests, or \"unlimited\" (default 19/20m; unlimited on loopback)", func(e *tsa.Endpoint, value string) (err error) {
		e.Budget, err = parseBudget(value)
		return err
	})
	option("tsa-timeout", "give up on a request after `TIME` (default 15s)", func(e *tsa.Endpoint, value string) (err error) {
		e.Timeout, err = typed.Duration(value)
		if err == nil && e.Timeout <= 0 {
			err = fmt.Errorf("%q is not a time such as 30s", value)
		}
		return err
	})

	return func() (urls []string, keep []tsa.Endpoint, err error) {
		for _, apply := range options {
			if err := apply(); err != nil {
				return nil, nil, err
			}
		}
		h, err := s.home()
		if err != nil {
			return nil, nil, err
		}
		for i, e := range endpoints {
			if e.URL != tsa.LocalName {
				keep = append(keep, e)
				if e.URL, err = tsa.Check(h, e); err != nil {
					return nil, nil, err
				}
			}
			if i == independentAt {
				*independent = e.URL
			} else {
				urls = append(urls, e.URL)
			}
		}
		return urls, keep, nil
	}
}

func parsePolicyOID(value string) (asn1.ObjectIdentifier, error) {
	var oid asn1.ObjectIdentifier
	for part := range strings.SplitSeq(value, ".") {
		arc, err := strconv.ParseUint(part, 10, 31)
		if err != nil {
			return nil, fmt.Errorf("%q is not an OID such as 0.4.0.2023.1.1", value)
		}
		oid = append(oid, int(arc))
	}
	return oid, nil
}

func parseBudget(value string) (tsa.Budget, error) {
	if value == "unlimited" {
		return tsa.Unlimited, nil
	}
	count, span, _ := strings.Cut(value, "/")
	requests, badCount := strconv.Atoi(strings.TrimSpace(count))
	per, badSpan := typed.Duration(span)
	if one, err := typed.Duration("1 " + span); badSpan != nil && err == nil { // as in 100/day
		per, badSpan = one, nil
	}
	if badCount != nil || badSpan != nil || requests < 1 || per <= 0 {
		err := fmt.Errorf("%q is neither a budget such as 100/24h nor \"unlimited\"", value)
		if span != "" && badSpan != nil {
			err = fmt.Errorf("%w: %w", err, badSpan)
		}
		return tsa.Budget{}, err
	}
	return tsa.Budget{Requests: requests, Per: per}, nil
}

// keyFlag declares --key and --password-file. The function that it returns
// gives the user's own signer, or nil if there is no --key.
func keyFlag(s *session, f *pflag.FlagSet) func() (*evidence.Signer, error) {
	name := f.String("key", "", "sign with the key and certificate in this `K.p12` file")
	password := keyPasswordFlag(f)
	return func() (*evidence.Signer, error) {
		if *name == "" {
			return nil, nil
		}
		b, err := readSmallInput(*name)
		if err != nil {
			return nil, err
		}
		secret, given, err := password()
		if err != nil {
			return nil, err
		}
		signer, err := ca.ReadPKCS12(b, secret)
		if errors.Is(err, ca.ErrPassword) && !given {
			if secret, err = s.askPassword("Password for " + text.Line(*name)); err == nil {
				signer, err = ca.ReadPKCS12(b, secret)
			}
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", *name, err)
		}
		h, err := s.home()
		if err != nil {
			return nil, err
		}
		if err := checkKeyDates(signer, h.Now()); err != nil {
			return nil, fmt.Errorf("%s: %w", *name, err)
		}
		return &signer, nil
	}
}

// checkKeyDates refuses a key whose certificate has not begun, or has ended.
func checkKeyDates(signer evidence.Signer, now time.Time) error {
	if c := signer.Chain[0]; now.Add(evidence.MaxSkew).Before(c.NotBefore) || now.After(c.NotAfter) {
		return fmt.Errorf("its certificate is valid only from %s to %s", c.NotBefore.Format(time.DateOnly), c.NotAfter.Format(time.DateOnly))
	}
	return nil
}

// keyPasswordFlag declares --password-file. The function that it returns gives
// the password from that file or from $MOPSFS_KEY_PASSWORD, if there is one.
func keyPasswordFlag(f *pflag.FlagSet) func() (password string, given bool, err error) {
	file := f.String("password-file", "", "`FILE` whose first line is the key's password (else $MOPSFS_KEY_PASSWORD, else it is asked for)")
	return func() (string, bool, error) {
		if *file != "" {
			password, err := readPasswordFile(*file)
			return password, true, err
		}
		password, given := os.LookupEnv("MOPSFS_KEY_PASSWORD")
		return password, given, nil
	}
}

func (s *session) askPassword(prompt string) (string, error) {
	terminal, ok := s.stdin.(*os.File)
	if !ok || !term.IsTerminal(int(terminal.Fd())) {
		return "", errors.New("a password is needed; give --password-file or set MOPSFS_KEY_PASSWORD")
	}
	fd := int(terminal.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	fmt.Fprint(s.stderr, prompt+": ")
	defer fmt.Fprintln(s.stderr)
	var password []byte
	done := make(chan error, 1)
	go func() {
		var err error
		password, err = term.ReadPassword(fd)
		done <- err
	}()
	select {
	case err := <-done:
		return string(password), err
	case <-s.ctx.Done():
		_ = term.Restore(fd, state) // turns the echo back on
		return "", errors.New("interrupted")
	}
}

func readPasswordFile(name string) (string, error) {
	b, err := readTextInput(name)
	line, _, _ := strings.Cut(string(b), "\n")
	return line, err
}

func readTextInput(name string) ([]byte, error) {
	b, err := readSmallInput(name)
	if err != nil {
		return nil, err
	}
	if b, err = text.Decode(b); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return b, nil
}

// readSmallInput reads a file of keys, certificates or CRLs.
func readSmallInput(name string) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return readCapped(f, name)
}

func readCapped(r io.Reader, name string) ([]byte, error) {
	const limit = 32 << 20
	b, err := io.ReadAll(io.LimitReader(r, limit+1))
	if len(b) > limit {
		return nil, fmt.Errorf("%s exceeds the cap of %d MiB for keys, certificates and CRLs", name, limit>>20)
	}
	return b, err
}
