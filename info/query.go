package info

import (
	"encoding/json/v2"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"time"
)

// An answer is the reply to /until and, with At and Secure, to /secure.
type answer struct {
	Policy string    `json:"policy"`
	Hash   string    `json:"hash,omitzero"`
	Key    string    `json:"key,omitzero"`
	Listed bool      `json:"listed"`
	Until  time.Time `json:"until,omitzero"`
	At     time.Time `json:"at,omitzero"`
	Secure *bool     `json:"secure,omitzero"`
}

func (s *Server) serveUntil(w http.ResponseWriter, r *http.Request) {
	a, err := s.current().policy.ask(r.URL.RawQuery, time.Time{})
	replyAnswer(w, a, err)
}

func (s *Server) serveSecure(w http.ResponseWriter, r *http.Request) {
	a, err := s.current().policy.ask(r.URL.RawQuery, s.opts.Now().UTC())
	replyAnswer(w, a, err)
}

func replyAnswer(w http.ResponseWriter, a *answer, err error) {
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	b, err := json.Marshal(a)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, append(b, '\n'))
}

// ask answers a query about a hash, a key or the two together. Unless at is
// zero, it also judges them at that time, or at the one the query names.
func (p *Policy) ask(rawQuery string, at time.Time) (*answer, error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return nil, fmt.Errorf("malformed query: %w", err)
	}
	a := &answer{Policy: p.name, Until: noEnd, At: at}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if len(query[name]) > 1 {
			return nil, fmt.Errorf("parameter %.40q is given more than once", name)
		}
		if err := a.add(p, name, query.Get(name)); err != nil {
			return nil, err
		}
	}
	if a.Hash == "" && a.Key == "" {
		return nil, errors.New("name a hash, a key or both, as in ?hash=sha256&key=RSA-2048")
	}
	a.Listed = !a.Until.IsZero()
	if !at.IsZero() {
		a.Secure = new(a.At.Before(a.Until))
	}
	return a, nil
}

// add takes one parameter of a query into account.
func (a *answer) add(p *Policy, name, value string) (err error) {
	switch {
	case name == "hash":
		h, err := ParseHash(value)
		if err != nil {
			return err
		}
		a.Hash, a.Until = HashName(h), earlier(a.Until, p.HashUntil(h))
	case name == "key":
		k, err := parseKeyEntry(value)
		if err != nil {
			return err
		}
		if k.Bits == wholeScheme {
			a.Key, a.Until = string(k.Scheme), earlier(a.Until, p.keys[k.Scheme].last())
		} else {
			a.Key, a.Until = k.String(), earlier(a.Until, p.KeyUntil(k))
		}
	case name == "at" && !a.At.IsZero():
		a.At, err = parseDate(value)
	default:
		err = fmt.Errorf("unknown parameter %.40q: /until takes hash and key, and /secure also takes at", name)
	}
	return err
}
