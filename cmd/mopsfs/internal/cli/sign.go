package cli

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info"
	"mopsfs/info/text"
)

func signCommands() []command {
	return []command{{
		name: "sign", operands: "--key K.p12 FILE... [-o X.mops.zip|X.asice]", min: 1, max: many,
		summary: "Sign files with your own key, and pack them for someone to import",
		details: "Each FILE goes into a new FILE.mops.zip beside it, or all into the one that -o names. It needs no\n" +
			"store and no network. The files get their timestamp when the bundle is imported; until then\n" +
			"\"verify\" calls them pending.\n\n" +
			"With --format xades it writes FILE.asice: an ASiC-E container with one XAdES signature, for other\n" +
			"tools too. That takes an RSA or ECDSA key. Check it with \"verify --signatures\".",
		example: "mopsfs sign --key office.p12 contract.pdf\nmopsfs sign --key office.p12 scans/*.pdf -o scans.mops.zip\n" +
			"mopsfs sign --key office.p12 --format xades contract.pdf",
		setup: setupSign,
	}}
}

// A signFormat is a kind of signature, with the file that it comes in.
type signFormat string

const (
	asCMS   signFormat = "cms"   // in a bundle
	asXAdES signFormat = "xades" // in an ASiC-E container
)

// parseSignFormat takes no name for the default.
func parseSignFormat(name string) (signFormat, error) {
	format := cmp.Or(signFormat(strings.ToLower(name)), asCMS)
	if format != asCMS && format != asXAdES {
		return "", fmt.Errorf("there is no format %q; it is %s or %s", name, asCMS, asXAdES)
	}
	return format, nil
}

func (f signFormat) suffix() string {
	if f == asXAdES {
		return ".asice"
	}
	return bundle.Suffix
}

// A signing is one bundle or container that sign is to write.
type signing struct {
	format signFormat
	output string
	inputs []string
}

func setupSign(s *session, f *pflag.FlagSet) func([]string) error {
	key := keyFlag(s, f)
	output := f.StringP("output", "o", "", "write all files to this new `X.mops.zip`, or X.asice")
	formatName := f.String("format", string(asCMS), "the `KIND` of signature: cms in a bundle, or xades in an ASiC-E container")
	s.policyFlag(f)
	return func(files []string) error {
		format, err := parseSignFormat(*formatName)
		if err != nil {
			return err
		}
		signings := []signing{{format, *output, files}}
		if !f.Changed("output") {
			signings = nil
			for _, file := range files {
				signings = append(signings, signing{format, file + format.suffix(), []string{file}})
			}
		}
		for _, job := range signings { // before anyone types a password
			if err := job.check(); err != nil {
				return err
			}
		}
		signer, err := key()
		if err != nil {
			return err
		} else if signer == nil {
			return errors.New("say whose signature it is to be, with --key K.p12")
		}
		h, err := s.home()
		var outputs whole.Set
		defer outputs.Discard()
		for i := 0; err == nil && i < len(signings); i++ {
			err = signings[i].run(s, h, signer, &outputs)
		}
		if err == nil {
			err = outputs.Commit()
		}
		for i := 0; err == nil && i < len(signings); i++ {
			_, err = fmt.Fprintln(s.stdout, text.Line(signings[i].output))
		}
		return err
	}
}

func (job signing) check() error {
	names := map[string]string{}
	for _, input := range job.inputs {
		stat, err := os.Stat(input)
		if err != nil {
			return err
		} else if !stat.Mode().IsRegular() {
			return fmt.Errorf("%s is not a regular file; name the files to sign", input)
		} else if other, taken := names[filepath.Base(input)]; taken {
			return fmt.Errorf("%s and %s would have the same name in the bundle", other, input)
		}
		names[filepath.Base(input)] = input
	}
	switch extension := strings.ToLower(filepath.Ext(job.output)); {
	case job.format == asXAdES && extension != ".asice" && extension != ".sce":
		return fmt.Errorf("the name %q does not end in .asice, by which ASiC-E containers are known", job.output)
	case job.format == asCMS && bundle.IsContainerName(job.output):
		return fmt.Errorf("the name %q is that of an ASiC container, which takes --format xades", job.output)
	case job.format == asCMS && !hasBundleSuffix(job.output):
		return fmt.Errorf("the name %q does not end in %s, by which bundles are known", job.output, bundle.Suffix)
	}
	if _, err := os.Lstat(job.output); err == nil {
		return fmt.Errorf("%s exists already; remove it, or choose another name with -o", job.output)
	}
	return nil
}

func (job signing) run(s *session, h *ca.Home, signer *evidence.Signer, outputs *whole.Set) error {
	progress := s.newProgressLine()
	defer progress.clear()
	archive, mode, err := s.signFiles(h, signer, job.format, localInputs(job.inputs), progress)
	if err != nil {
		return err
	}
	defer func() { _ = archive.Close() }()
	err = outputs.Add(job.output, mode, func(out io.Writer) error {
		_, err := io.Copy(out, s.meteredReader(archive, archive.Size(), progress, "writing"))
		return err
	})
	if errors.Is(err, evidence.ErrChanged) {
		err = errors.New("a file changed while it was being signed; try again")
	}
	return err
}

// signFiles returns a bundle or container of the inputs, and a mode that keeps it from
// those who may not read one of them.
func (s *session) signFiles(h *ca.Home, signer *evidence.Signer, format signFormat, inputs []input, progress *progressLine) (*bundle.Archive, os.FileMode, error) {
	mode := os.FileMode(0o666)
	var files []bundle.File
	for _, in := range inputs {
		var file bundle.File
		var err error
		if format == asXAdES {
			file, err = s.fileToSign(in, progress)
		} else {
			file, err = s.signFile(h, signer, in, progress)
		}
		if err != nil {
			return nil, 0, err
		}
		files, mode = append(files, file), mode&(file.Mode|0o600)
	}
	if format == asXAdES {
		archive, err := bundle.NewSignedContainer(files, *signer, hashFor(signer.Key.Public(), h.Hash()), h.Now())
		return archive, mode, err
	}
	archive, err := bundle.New(&bundle.Folder{ModTime: h.Now(), Files: files})
	return archive, mode, err
}

// fileToSign describes an input. Its first reading, which is for the signature, shows progress.
func (s *session) fileToSign(in input, progress *progressLine) (bundle.File, error) {
	stat, err := os.Stat(in.path)
	if err != nil {
		return bundle.File{}, err
	}
	first := true
	open := func() (bundle.Source, error) {
		f, err := os.Open(in.path)
		if err != nil || !first {
			return f, err
		}
		first = false
		return meteredFile{s.meteredReader(f, stat.Size(), progress, "signing"), f}, nil
	}
	return bundle.File{Name: filepath.Base(in.name), Size: stat.Size(), Mode: stat.Mode(), ModTime: stat.ModTime(), Open: open}, nil
}

type meteredFile struct {
	io.ReaderAt
	io.Closer
}

// signFile describes an input, with a CMS signature of its own.
func (s *session) signFile(h *ca.Home, signer *evidence.Signer, in input, progress *progressLine) (bundle.File, error) {
	file, err := s.fileToSign(in, progress)
	if err != nil {
		return file, err
	}
	source, err := file.Open()
	if err != nil {
		return file, err
	}
	defer func() { _ = source.Close() }()
	hash := hashFor(signer.Key.Public(), h.Hash())
	state := hash.New()
	if _, err := io.Copy(state, io.NewSectionReader(source, 0, file.Size)); err != nil {
		return file, err
	}
	file.Signature, err = signer.Sign(hash, state.Sum(nil), h.Now())
	return file, err
}

// hashFor returns the hash under which a key signs: the home's, unless RFC 8419
// or RFC 9882 wants a longer one for that kind of key.
func hashFor(public crypto.PublicKey, home crypto.Hash) crypto.Hash {
	switch key, _ := info.KeyOf(public); {
	case key.Scheme == info.Ed25519, key == info.Key{Scheme: info.MLDSA, Bits: 87}:
		return crypto.SHA512
	case key == info.Key{Scheme: info.MLDSA, Bits: 65}:
		return max(home, crypto.SHA384)
	}
	return home
}
