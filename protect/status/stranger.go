package status

// This file words a verdict on what comes from a sender who is not trusted.

import (
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"unicode"
	"unicode/utf8"

	"mopsfs/evidence"
)

// existence is Existed, if the rest of the status leaves it standing.
func (s Status) existence() evidence.Existence {
	if s.State != evidence.Untrusted || !s.Intact || s.Unreadable {
		return evidence.Existence{}
	}
	return s.Existed
}

// Proved says what is proved of something untrusted without its sender, or is empty.
func (s Status) Proved() string {
	e := s.existence()
	if e.Since.IsZero() {
		return ""
	}
	subject, by := "it", "timestamp authorities that you trust"
	if s.Kind == evidence.KindDirectory {
		subject = "every document in it"
	}
	if e.By.Name != "" {
		by = e.By.Name
	}
	return fmt.Sprintf("%s existed unchanged since %s, by %s", subject, e.Since.UTC().Format("2 January 2006, 15:04:05 UTC"), by)
}

// Confirmations says for each of ClaimedRoots what to ask the sender.
func (s Status) Confirmations() (lines []string) {
	for _, root := range s.ClaimedRoots {
		whose := "their timestamp authority's"
		if root.Signs {
			whose = "theirs"
		}
		lines = append(lines, fmt.Sprintf("ask the sender, by telephone for instance, whether the fingerprint %s is %s; it calls itself %.100q",
			evidence.Fingerprint(root.ID), whose, root.Name))
	}
	return lines
}

// TrustCommand returns the command that trusts ClaimedRoots, or "" if there are none.
func (s Status) TrustCommand() string {
	if len(s.ClaimedRoots) == 0 {
		return ""
	}
	words := []string{"mopsfs trust add", shellPath(s.Path)}
	for _, root := range s.ClaimedRoots {
		flag := "--tsa-fingerprint"
		if root.Signs {
			flag = "--fingerprint"
		}
		words = append(words, flag, evidence.Fingerprint(root.ID))
	}
	return strings.Join(words, " ")
}

var plainPath = regexp.MustCompile(`^[\w./-]+$`)

// shellPath returns a path as one word that is no flag. The sender has chosen the
// name, so one that no quoting makes safe is left for the user to fill in.
func shellPath(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	switch {
	case plainPath.MatchString(path):
		return path
	case strings.ContainsFunc(path, isUnsafe):
		return "BUNDLE"
	case runtime.GOOS == "windows":
		return `"` + path + `"`
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}

// isUnsafe reports whether r cannot be seen, or one of the system's shells may act
// on it inside quotes.
func isUnsafe(r rune) bool {
	special := `\`
	if runtime.GOOS == "windows" {
		special = "\"“”„`$%"
	}
	return !unicode.IsPrint(r) || r == utf8.RuneError || strings.ContainsRune(special, r)
}

type jsonExistence struct {
	Since jsonTime `json:"since"`
	Name  string   `json:"attester,omitempty"`
	ID    string   `json:"attester_id,omitempty"`
}

type jsonRoot struct {
	Name        string `json:"name"`
	ID          string `json:"id"`
	Fingerprint string `json:"fingerprint"`
	Signs       bool   `json:"signs"`
}

func (s Status) jsonExistence() *jsonExistence {
	e := s.existence()
	if e.Since.IsZero() {
		return nil
	}
	return &jsonExistence{jsonTime{e.Since}, e.By.Name, e.By.ID}
}

func (s Status) jsonRoots() (list []jsonRoot) {
	for _, root := range s.ClaimedRoots {
		list = append(list, jsonRoot{root.Name, root.ID, evidence.Fingerprint(root.ID), root.Signs})
	}
	return list
}
