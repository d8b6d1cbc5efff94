// Build makes the verifier page. Run it from the top of the checkout:
//
//	go run ./cmd/mopsfs/internal/verifier/build FILE
//
// The same sources and the same version of Go give the same bytes anywhere.
package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"text/template"
	"time"

	"mopsfs/ca"
)

const (
	pageDir   = "cmd/mopsfs/internal/verifier/page/"
	assetsDir = "cmd/mopsfs/internal/web/assets/"
	program   = "./cmd/mopsfs/internal/verifier/wasm"
)

func main() {
	err := errors.New("usage: build FILE")
	if len(os.Args) == 2 {
		err = build(os.Args[1])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "the verifier page:", err)
		os.Exit(1)
	}
}

// parts are what page.html is filled with, each in the form that its place needs.
type parts struct {
	Style, Icon, Notices        string
	Script, ScriptHash          string
	Worker, Program             string
	Authorities, AuthorityNames string
}

func build(output string) error {
	scratch, err := os.MkdirTemp("", "mopsfs-verifier-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	var p parts
	if err := errors.Join(p.addAssets(), p.addAuthorities(scratch), p.addProgram(scratch), p.addNotices()); err != nil {
		return err
	}
	layout, err := template.ParseFiles(pageDir + "page.html")
	if err != nil {
		return err
	}
	var page bytes.Buffer
	if err := layout.Execute(&page, p); err != nil {
		return err
	}
	if err := os.WriteFile(output, page.Bytes(), 0o666); err != nil {
		_ = os.Remove(output) // or make would take it for finished
		return err
	}
	fmt.Printf("%x  %s\n", sha256.Sum256(page.Bytes()), output)
	return nil
}

// endsElement matches what would end or derail the element that text is put in.
var endsElement = regexp.MustCompile(`(?i)</?script|</style|<!--|\r`)

// readText joins files that go into the page as they are.
func readText(paths ...string) (string, error) {
	var text strings.Builder
	for _, path := range paths {
		b, err := os.ReadFile(path)
		if err != nil {
			return "", err
		}
		if found := endsElement.Find(b); found != nil {
			return "", fmt.Errorf("%s has %q, which cannot stand inside a page", path, found)
		}
		text.Write(b)
	}
	return text.String(), nil
}

func (p *parts) addAssets() (err error) {
	if p.Style, err = readText(assetsDir+"style.css", pageDir+"page.css"); err != nil {
		return err
	}
	if p.Script, err = joinModules(pageDir + "page.js"); err != nil {
		return err
	}
	sum := sha256.Sum256([]byte(p.Script))
	p.ScriptHash = "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
	icon, err := os.ReadFile(assetsDir + "icon.svg")
	p.Icon = "data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(icon)
	return err
}

// addAuthorities gives the page what a new home trusts for time.
func (p *parts) addAuthorities(scratch string) error {
	home, err := ca.OpenHome(filepath.Join(scratch, "home"), ca.Options{Now: time.Now})
	if err != nil {
		return err
	}
	trust, err := home.Trust()
	if err != nil {
		return err
	}
	authorities, err := home.Authorities()
	if err != nil {
		return err
	}
	var names []string
	for _, a := range authorities {
		names = append(names, a.Name)
	}
	pinned, err := json.Marshal(trust.Pinned)
	p.Authorities, p.AuthorityNames = string(pinned), template.HTMLEscapeString(strings.Join(names, ", "))
	return err
}
