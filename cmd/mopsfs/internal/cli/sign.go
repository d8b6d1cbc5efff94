package cli

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info"
	"mopsfs/info/text"
)

func signCommands() []command {
	return []command{{
		name: "sign", operands: "--key K.p12 FILE... [-o X.mops.zip]", min: 1, max: many,
		summary: "Sign files with your own key, and pack them for someone to import",
		details: "Each FILE goes into a new FILE.mops.zip beside it, or all into the one that -o names. It needs no\n" +
			"store and no network. The files get their timestamp when the bundle is imported; until then\n" +
			"\"verify\" calls them pending.",
		example: "mopsfs sign --key ada.p12 contract.pdf\nmopsfs sign --key ada.p12 scans/*.pdf -o scans.mops.zip",
		setup:   setupSign,
	}}
}

// A signing is one bundle that sign is to write.
type signing struct {
	output string
	inputs []string
}

func setupSign(s *session, f *pflag.FlagSet) func([]string) error {
	key := keyFlag(s, f)
	output := f.StringP("output", "o", "", "write all files to this new `X.mops.zip`")
	s.policyFlag(f)
	return func(files []string) error {
		signings := []signing{{*output, files}}
		if !f.Changed("output") {
			signings = nil
			for _, file := range files {
				signings = append(signings, signing{file + bundle.Suffix, []string{file}})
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
		for i := 0; err == nil && i < len(signings); i++ {
			if err = signings[i].run(s, h, signer); err == nil {
				_, err = fmt.Fprintln(s.stdout, text.Line(signings[i].output))
			}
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
	if !hasBundleSuffix(job.output) {
		return fmt.Errorf("the name %q does not end in %s, by which bundles are known", job.output, bundle.Suffix)
	}
	if _, err := os.Lstat(job.output); err == nil {
		return fmt.Errorf("%s exists already; remove it, or choose another name with -o", job.output)
	}
	return nil
}

func (job signing) run(s *session, h *ca.Home, signer *evidence.Signer) error {
	progress := s.newProgressLine()
	defer progress.clear()
	top, err := s.signFiles(h, signer, localInputs(job.inputs), progress)
	if err != nil {
		return err
	}
	archive, err := bundle.New(top)
	if err != nil {
		return err
	}
	defer func() { _ = archive.Close() }()
	err = writeNewFile(job.output, bundleMode(top.Files), func(out io.Writer) error {
		_, err := io.Copy(out, s.meteredReader(archive, archive.Size(), progress, "writing"))
		return err
	})
	if errors.Is(err, evidence.ErrChanged) {
		err = errors.New("a file changed while it was being signed; try again")
	}
	return err
}

// writeNewFile makes a file that must not exist, and leaves none if fill fails.
func writeNewFile(name string, mode os.FileMode, fill func(io.Writer) error) error {
	out, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err = cmp.Or(fill(out), out.Sync(), out.Close()); err != nil {
		_ = os.Remove(name)
	}
	return err
}

// bundleMode keeps the bundle from those who may not read one of its files.
func bundleMode(files []bundle.File) os.FileMode {
	mode := os.FileMode(0o666)
	for _, file := range files {
		mode &= file.Mode | 0o600
	}
	return mode
}

// signFiles returns the top folder of a bundle of the inputs, each signed.
func (s *session) signFiles(h *ca.Home, signer *evidence.Signer, inputs []input, progress *progressLine) (*bundle.Folder, error) {
	top := &bundle.Folder{ModTime: h.Now()}
	for _, in := range inputs {
		file, err := s.signFile(h, signer, in, progress)
		if err != nil {
			return nil, err
		}
		top.Files = append(top.Files, file)
	}
	return top, nil
}

func (s *session) signFile(h *ca.Home, signer *evidence.Signer, in input, progress *progressLine) (bundle.File, error) {
	f, err := os.Open(in.path)
	if err != nil {
		return bundle.File{}, err
	}
	defer func() { _ = f.Close() }()
	stat, err := f.Stat()
	if err != nil {
		return bundle.File{}, err
	}
	hash := hashFor(signer.Key.Public(), h.Hash())
	state := hash.New()
	if _, err := io.Copy(state, s.meteredReader(f, stat.Size(), progress, "signing")); err != nil {
		return bundle.File{}, err
	}
	signature, err := signer.Sign(hash, state.Sum(nil), h.Now())
	return bundle.File{
		Name: filepath.Base(in.name), Size: stat.Size(), Mode: stat.Mode(), ModTime: stat.ModTime(), Signature: signature,
		Open: func() (bundle.Source, error) { return os.Open(in.path) },
	}, err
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
