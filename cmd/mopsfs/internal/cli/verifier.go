package cli

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/verifier"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/info/text"
)

func verifierCommands() []command {
	return []command{{
		name: "verifier", operands: "-o verify.html",
		summary: "Write a page that checks proofs in a browser, with nothing installed",
		details: "It is one file that works offline, and has nothing of yours in it. A copy from you proves nothing\n" +
			"against you, so publish it anywhere, and let recipients compare the SHA-256 that this prints with\n" +
			"that of a copy from someone else. The same source always gives the same page.",
		example: "mopsfs verifier -o verify.html",
		setup:   setupVerifier,
	}}
}

func setupVerifier(s *session, f *pflag.FlagSet) func([]string) error {
	output := f.StringP("output", "o", "", "write the page to this new `FILE.html`, or to standard output for -")
	return func([]string) error {
		page, err := verifier.Page()
		if err != nil {
			return err
		}
		write := func(w io.Writer) error {
			_, err := io.WriteString(w, page)
			return err
		}
		switch *output {
		case "":
			return errors.New("say where to write the page, as in -o verify.html")
		case "-":
			return write(s.stdout)
		}
		if err := whole.Create(*output, 0o666, write); err != nil {
			return err
		}
		_, err = fmt.Fprintf(s.stdout, "%x  %s\n", sha256.Sum256([]byte(page)), text.Line(*output))
		return err
	}
}
