package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/tsa/wvm"
)

func logServerCommands() []command {
	return []command{{
		name:    "serve log",
		summary: "Run a public append-only log, as a widely visible medium",
		details: "Anyone who can reach it may add a hash. Clients give the file at /policy to \"trust add\". Without\n" +
			"--witnesses, this home is the log's only witness. The file lists each one, and the quorum:\n\n" +
			"  witness a KEY https://a.example.org\n  witness b KEY https://b.example.org\n  group both 2 a b\n  quorum both",
		example: "mopsfs serve log --print-key\nmopsfs serve log --listen 127.0.0.1:8083 --witnesses witnesses.txt",
		setup:   setupServeLog,
	}, {
		name:    "serve witness",
		summary: "Run a witness, which cosigns a log as long as it only grows",
		details: "It answers a POST to \"/add-checkpoint\", for the logs whose keys it was given. Their operators\n" +
			"need its own key and its address.",
		example: "mopsfs serve witness --print-key\nmopsfs serve witness --listen 127.0.0.1:8084 --log KEY",
		setup:   setupServeWitness,
	}}
}

// printKeyFlag declares --print-key. The function that it returns makes a
// command that prints the home's key if that flag is set, and otherwise serves.
func printKeyFlag(s *session, f *pflag.FlagSet, key func(*ca.Home) (string, error)) func(serve func(*ca.Home) error) func([]string) error {
	only := f.Bool("print-key", false, "print the public key, and do not serve")
	return func(serve func(*ca.Home) error) func([]string) error {
		return func([]string) error {
			h, err := s.home()
			if err != nil {
				return err
			}
			if !*only {
				return serve(h)
			}
			vkey, err := key(h)
			if err == nil {
				_, err = fmt.Fprintln(s.stdout, vkey)
			}
			return err
		}
	}
}

func setupServeLog(s *session, f *pflag.FlagSet) func([]string) error {
	serve := listenFlag(s, f, "127.0.0.1:8083")
	file := f.String("witnesses", "", "`FILE` with the witnesses and the quorum")
	return printKeyFlag(s, f, wvm.LogKey)(func(h *ca.Home) (err error) {
		var witnesses []byte
		if *file != "" {
			if witnesses, err = readSmallInput(*file); err != nil {
				return err
			}
		}
		log, err := wvm.OpenLog(h, witnesses, s.printWarning)
		if err != nil {
			return err
		}
		return errors.Join(serve(log, ""), log.Close())
	})
}

func setupServeWitness(s *session, f *pflag.FlagSet) func([]string) error {
	serve := listenFlag(s, f, "127.0.0.1:8084")
	logs := f.StringArray("log", nil, "cosign the log with this `KEY`, from its \"serve log --print-key\"; may be repeated")
	return printKeyFlag(s, f, wvm.WitnessKey)(func(h *ca.Home) error {
		handler, err := wvm.Witness(h, *logs, s.printWarning)
		if err != nil {
			return err
		}
		if len(*logs) == 0 {
			s.printWarning(errors.New("no log will be cosigned; give the key of each with --log"))
		}
		return serve(handler, "")
	})
}
