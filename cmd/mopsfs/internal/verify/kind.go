package verify

import (
	"bytes"
	"io"
	"regexp"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info/text"
)

// A Kind is what an input is.
type Kind string

// The kinds.
const (
	Bundle    Kind = "bundle"
	Unpacked  Kind = "unpacked" // a folder that a bundle or container was unzipped into
	Container Kind = "container"
	Record    Kind = "record" // ours, an RFC 4998 or RFC 6283 record, or an RFC 3161 timestamp
	Roots     Kind = "roots"  // certificates or revocation lists
	Document  Kind = "document"
	Folder    Kind = "folder"
)

// The names of our own files beside documents.
const (
	folderRecord  = "folder.mops.er.xml"
	controlFolder = ".mops"
	recordSuffix  = ".mops.er.xml"
	statusSuffix  = ".mops.status"
)

// A browser puts the number of a second download before the last dot.
var (
	bundleName    = regexp.MustCompile(`(?i)\.mops[ ()\d_-]*\.zip$`)
	recordName    = regexp.MustCompile(`(?i)((\.mops)?\.ers?[ ()\d_-]*\.xml|\.(ers|xmlers|tsr|tst))$`)
	signatureName = regexp.MustCompile(`(?i)\.(p7m|p7s|pdf|eml|xml)$`) // these may carry certificates
	rootsName     = regexp.MustCompile(`(?i)\.(pem|crt|cer|der|p7b|p7c|crl|ocsp)$`)
	// The programs that open these look for their part anywhere in a file. So one can
	// be genuine evidence to us, and show a forged document to its reader.
	lenientName = regexp.MustCompile(`(?i)\.(pdf|x?html?|mht(ml)?|eml|rtf|doc|xls)$`)
)

// exportedPart matches each thing that "trust export" writes.
var exportedPart = regexp.MustCompile(`-----BEGIN [A-Z0-9 ]+-----(\s+[A-Za-z0-9+/=]+)+\s+-----END [A-Z0-9 ]+-----|For timestamps only: [0-9a-f-]+`)

// KindOf tells what an input is by its content. Only where that is nothing known
// does the name count, so that a damaged bundle or record is reported as one.
func KindOf(in Input) Kind {
	stat, err := in.stat()
	switch {
	case err == nil && stat.IsDir() && bundle.DetectFS(folderFS(in)) != bundle.FormatUnknown:
		return Unpacked
	case err == nil && stat.IsDir():
		return Folder
	case err == nil && stat.Mode().IsRegular():
		if kind := kindOfContent(in); kind != Document {
			return kind
		}
	}
	return kindOfName(in.Name)
}

func kindOfName(name string) Kind {
	switch {
	case bundleName.MatchString(name):
		return Bundle
	case bundle.IsContainerName(name):
		return Container
	case recordName.MatchString(name):
		return Record
	}
	return Document
}

const (
	headSize  = 64 << 10
	smallFile = 1 << 20  // is read whole, whatever it starts with
	largeFile = 64 << 20 // is told by its head alone
)

func kindOfContent(in Input) Kind {
	f, err := in.openSeekable()
	if err != nil {
		return Document
	}
	defer func() { _ = f.Close() }()
	head, _ := io.ReadAll(io.LimitReader(f, headSize)) // whoever reads it next reports the error
	isASN1 := bytes.HasPrefix(head, []byte{0x30})
	switch {
	case bytes.HasPrefix(head, []byte("PK")):
		return kindOfZIP(f)
	case startsOurRecord(head):
		return Record
	case f.Size() > largeFile, f.Size() > smallFile && !isASN1 && !bytes.Contains(head, []byte("EvidenceRecord")):
		return Document
	}
	b, err := in.ReadRecord(largeFile)
	if err != nil {
		return Document
	}
	if _, err := evidence.ParseForeign(b); err == nil && (!isASN1 || !isOtherCMS(head)) {
		return Record
	}
	if _, _, err := ca.ReadTrust(b); err == nil && isOnlyRoots(in.Name, b) {
		return Roots
	}
	return Document
}

// isOnlyRoots tells a file of certificates from a document that has one in it. The
// first gets no verdict, so nothing that someone might read may pass for it.
func isOnlyRoots(name string, b []byte) bool {
	if recordName.MatchString(name) || signatureName.MatchString(name) {
		return false
	}
	decoded, err := text.Decode(b)
	return rootsName.MatchString(name) || err == nil && len(bytes.TrimSpace(exportedPart.ReplaceAll(decoded, nil))) == 0
}

// isOtherCMS tells signed data from a timestamp, which names its type near its start.
// [evidence.ParseForeign] takes some for a timestamp that it cannot check.
func isOtherCMS(head []byte) bool {
	const tstInfo = "\x06\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x04" // 1.2.840.113549.1.9.16.1.4
	return evidence.MayBeSigned(head) && !bytes.Contains(head[:min(len(head), 512)], []byte(tstInfo))
}

// startsOurRecord allows for a head that ends within a character.
func startsOurRecord(head []byte) bool {
	for cut := range min(4, len(head)) {
		if evidence.IsXML(head[:len(head)-cut]) {
			return true
		}
	}
	return false
}

func kindOfZIP(f seekableFile) Kind {
	switch bundle.Detect(f, f.Size()) {
	case bundle.FormatBundle:
		return Bundle
	case bundle.FormatContainer:
		return Container
	}
	return Document
}
