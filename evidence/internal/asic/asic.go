// Package asic reads ASiC containers (ETSI EN 319 162-1). [New] works out what covers
// what, by what the container says of itself, and checks nothing. [Read] checks its
// signatures.
//
// Evidence lies in META-INF. A manifest lists the digests of files, and names the
// signature, timestamp or evidence record that it belongs to. A signature or a
// timestamp is over the manifest. An evidence record is over the listed files
// themselves. Without a manifest, as in ASiC-S, each is over the only data file.
package asic

import (
	"fmt"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/xmldsig"
)

// The names that a container keeps for itself.
const (
	MetaFolder = "META-INF"
	TypeFile   = "mimetype"
	// SignatureFolder holds, beside a document, the signature that mopsfs made over
	// it. ASiC has no place for one that is not over a manifest.
	SignatureFolder = ".mops"
)

// The media types, of which TypeFile has one.
const (
	Simple   = "application/vnd.etsi.asic-s+zip"
	Extended = "application/vnd.etsi.asic-e+zip"
)

// suffixes are those of ETSI EN 319 162, and Estonia's and Latvia's.
var suffixes = []string{".asice", ".asics", ".sce", ".scs", ".bdoc", ".edoc"}

// HasContainerSuffix reports whether a file's name is that of a container.
func HasContainerSuffix(name string) bool {
	return slices.Contains(suffixes, strings.ToLower(path.Ext(name)))
}

// IsDocument reports whether a path is that of a data file.
func IsDocument(name string) bool {
	return name != TypeFile && !strings.HasPrefix(name, MetaFolder+"/") && !strings.Contains("/"+name, "/"+SignatureFolder+"/")
}

// KindOf returns what the file with that path is evidence of, or false if it is none.
func KindOf(name string) (foreign.Kind, bool) {
	base, inside := strings.CutPrefix(name, MetaFolder+"/")
	named := func(word, extension string) bool {
		return inside && strings.Contains(base, word) && strings.HasSuffix(base, extension)
	}
	switch {
	case named("ASiCManifest", ".xml") || named("ASiCArchiveManifest", ".xml") || named("ASiCEvidenceRecordManifest", ".xml"):
		return foreign.KindManifest, true
	case named("timestamp", ".tst") || named("evidencerecord", ".ers") || named("evidencerecord", ".xml"):
		return foreign.KindRecord, true
	case named("signature", ".p7s"):
		return foreign.KindCAdES, true
	case named("signature", ".xml"):
		return foreign.KindXAdES, true
	}
	return 0, false
}

// A Claim says that a member covers a file.
type Claim struct {
	By     string         // the member's path
	Digest xmldsig.Digest // zero if that is a timestamp or record
}

// A Container is what the members of one say.
type Container struct {
	Members map[string]*foreign.Member
	Claims  map[string][]Claim // by the path of the file that is covered
	// Absent has, for each file that is named and is not there, a member that names it.
	Absent map[string]string
	// Idle are the timestamps and records of which nothing says what they cover.
	Idle []string

	files map[string]bool
}

// New takes the paths of all files, with their accents composed, and the evidence among them.
func New(paths []string, members map[string]*foreign.Member) *Container {
	c := &Container{Members: members, Claims: map[string][]Claim{}, Absent: map[string]string{}, files: map[string]bool{}}
	for _, name := range paths {
		c.files[name] = true
	}
	names, described := slices.Sorted(maps.Keys(members)), map[string]bool{}
	for _, name := range names {
		switch m := members[name]; m.Kind {
		case foreign.KindManifest:
			described[c.addManifest(name, m)] = true
		case foreign.KindXAdES:
			for _, d := range m.Digests {
				if !strings.Contains(d.URI, "://") { // a signature policy, say
					c.claim(c.resolve(d.URI), Claim{name, d.Digest})
				}
			}
		}
	}
	documents := slices.DeleteFunc(slices.Clone(paths), func(name string) bool { return !IsDocument(name) })
	for _, name := range names {
		switch {
		case described[name]:
		case len(documents) == 1:
			c.addSubject(name, documents[0])
		case members[name].Record != nil:
			c.Idle = append(c.Idle, name)
		}
	}
	return c
}

// addManifest returns the path of the manifest's subject.
func (c *Container) addManifest(name string, m *foreign.Member) string {
	subject := c.resolve(m.Subject)
	if !c.files[subject] {
		c.Absent[subject] = name
	}
	record := c.Members[subject]
	overFiles := record != nil && record.Record != nil && record.Record.Format != foreign.RFC3161
	for _, d := range m.Digests {
		file := c.resolve(d.URI)
		c.claim(file, Claim{name, d.Digest})
		if overFiles {
			c.claim(file, Claim{By: subject})
		}
	}
	if !overFiles {
		c.addSubject(subject, name)
	}
	return subject
}

// addSubject notes that the member is over that one file, if it is of a kind that can be.
func (c *Container) addSubject(member, file string) {
	switch m := c.Members[member]; {
	case m == nil:
	case m.Kind == foreign.KindRecord:
		c.claim(file, Claim{By: member})
	case m.Kind == foreign.KindCAdES && len(m.Digests) == 1:
		c.claim(file, Claim{member, m.Digests[0].Digest})
	}
}

func (c *Container) claim(file string, claim Claim) {
	if c.files[file] {
		c.Claims[file] = append(c.Claims[file], claim)
	} else if c.Absent[file] == "" {
		c.Absent[file] = claim.By
	}
}

func (c *Container) resolve(uri string) string {
	return resolve(uri, func(name string) bool { return c.files[name] })
}

// resolve returns the path that a URI stands for. Tools differ in what they escape.
func resolve(uri string, exists func(name string) bool) string {
	uri = strings.TrimPrefix(strings.TrimPrefix(uri, "./"), "/")
	readings := []string{uri}
	if decoded, err := url.PathUnescape(uri); err == nil {
		withSpaces, _ := url.QueryUnescape(uri)
		readings = []string{decoded, uri, withSpaces}
	}
	for _, name := range readings {
		if name = norm.NFC.String(name); exists(name) {
			return name
		}
	}
	return readings[0]
}

// OwnRecords returns, by document, the records that mopsfs may have written: each is
// over that document and a signature beside it, and nothing else. No two have the same
// signature, so a caller may hold them all in memory.
func (c *Container) OwnRecords() map[string]OwnRecord {
	covered := map[string][]string{}
	for _, file := range slices.Sorted(maps.Keys(c.Claims)) {
		for _, claim := range c.Claims[file] {
			if record := c.Members[claim.By].Record; record != nil && record.Format == foreign.RFC4998 {
				covered[claim.By] = append(covered[claim.By], file)
			}
		}
	}
	found, taken := map[string]OwnRecord{}, map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(covered)) {
		files := covered[name]
		for i := 0; len(files) == 2 && i < 2; i++ {
			document, signature := files[i], files[1-i]
			if !taken[signature] && IsDocument(document) && path.Dir(signature) == path.Join(path.Dir(document), SignatureFolder) {
				found[document], taken[signature] = OwnRecord{c.Members[name], signature}, true
			}
		}
	}
	return found
}

// An OwnRecord is a record and the path of the signature that it covers.
type OwnRecord struct {
	Record    *foreign.Member
	Signature string
}

func exceeds(limit int, what string) error {
	return fmt.Errorf("the container exceeds the cap of %d %s", limit, what)
}
