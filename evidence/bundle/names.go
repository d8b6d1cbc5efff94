package bundle

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Suffix ends the name of a bundle.
const Suffix = ".mops.zip"

// Our own names, all of a form that a store never protects.
const (
	controlName  = ".mops"
	evidenceName = "folder.mops.er.xml"
	readmeName   = "README.txt" // in controlName
	rootsName    = "roots.pem"  // in controlName
	signatureExt = ".p7s"       // in controlName
)

// Caps that hold for writing as for reading.
const (
	maxEntries = 2_000_000 // files, folders and links, ours included
	maxDepth   = 1000      // names in a path
	maxName    = 1024      // bytes in one name, as the ZIP spells it
)

func reserved(name string) bool {
	return name == controlName || strings.HasSuffix(name, ".mops.status") || strings.HasSuffix(name, ".mops.er.xml")
}

func validName(name string) bool {
	return name != "" && name != "." && name != ".." && !strings.ContainsAny(name, "/\x00")
}

// composed is the form in which names are compared, since macOS takes accents
// apart.
func composed(name string) string { return norm.NFC.String(name) }

func hasDrive(name string) bool {
	return len(name) > 1 && name[1] == ':' && 'a' <= name[0]|0x20 && name[0]|0x20 <= 'z'
}

// spell returns a name as the ZIP has it. That is the name itself, unless ZIP
// programs would refuse or misread it, or unspell would.
func spell(name string) string {
	if spelled := percent(name, false); spelled != strings.ReplaceAll(name, "%", "%25") || unspell(name) != name {
		return spelled
	}
	return name
}

// percent encodes the percent sign, what ZIP programs cannot carry, and if
// ascii is set all that is not ASCII.
func percent(name string, ascii bool) string {
	var out strings.Builder
	for i := 0; i < len(name); {
		r, n := utf8.DecodeRuneInString(name[i:])
		if r < ' ' || r == 0x7f || r == '\\' || r == '%' || i == 1 && hasDrive(name) || r == utf8.RuneError && n == 1 || ascii && n > 1 {
			for _, b := range []byte(name[i : i+n]) {
				fmt.Fprintf(&out, "%%%02X", b)
			}
		} else {
			out.WriteString(name[i : i+n])
		}
		i += n
	}
	return out.String()
}

// unspell is the inverse of spell and spellAll. It decodes only what they would
// have written, so that "50%25.txt" can stay as it is.
func unspell(spelled string) string {
	name, err := url.PathUnescape(spelled)
	if err != nil || name == spelled || !validName(name) {
		return spelled
	}
	if composed(name) != name && percent(name, true) == spelled || spell(name) == spelled {
		return name
	}
	return spelled
}

// spellAll spells the names of one folder. Of names that differ only in how
// their accents are composed, all but the composed one are spelled in ASCII.
func spellAll(names []string) map[string]string {
	alike := map[string]int{}
	for _, name := range names {
		alike[composed(name)]++
	}
	spelled := map[string]string{}
	for _, name := range names {
		if key := composed(name); key != name && alike[key] > 1 {
			spelled[name] = percent(name, true)
		} else {
			spelled[name] = spell(name)
		}
	}
	return spelled
}

// A companion is a kind of file that controlName has for each document.
type companion struct{ extension, hashedExtension string }

var (
	signatureCopy = companion{signatureExt, ".cms"}
	recordCopy    = companion{".ers", ".er"} // as in RFC 4998
)

// name returns that of the companion of a document.
func (c companion) name(spelled string) string {
	if len(spelled+c.extension) > 255 {
		return c.hashedName(spelled)
	}
	return spelled + c.extension
}

// hashedName is for a name to which no file system could add anything.
func (c companion) hashedName(spelled string) string {
	return fmt.Sprintf("%x%s", sha256.Sum256([]byte(composed(spelled))), c.hashedExtension)
}

func join(dir, name string) string {
	if dir == "." {
		return name
	}
	return dir + "/" + name
}
