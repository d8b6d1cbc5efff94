package cli

import (
	"fmt"

	"github.com/spf13/pflag"

	"mopsfs/notary"
)

func notaryServerCommands() []command {
	return []command{{
		name:    "serve notary",
		summary: "Run a notary, which verifies before it attests",
		details: "It answers a POST to \"/\", over plain HTTP. It vouches only for signers and attesters that this\n" +
			"home trusts, so add each client's roots with \"trust add\", and those of the outside TSAs\n" +
			"that clients use with \"trust add --for time\". Its clients need this home's \"trust export\".",
		example: "mopsfs trust add client-roots.pem\nmopsfs serve notary --listen 127.0.0.1:8082",
		setup:   setupServeNotary,
	}}
}

func setupServeNotary(s *session, f *pflag.FlagSet) func([]string) error {
	serve := listenFlag(s, f, "127.0.0.1:8082")
	s.policyFlag(f)
	return func([]string) error {
		h, err := s.home()
		if err != nil {
			return err
		}
		handler, err := notary.Handler(h, func(err error) { s.printWarning(fmt.Errorf("not attesting: %w", err)) })
		if err != nil {
			return err
		}
		go s.followPolicy(h)
		return serve(handler, "")
	}
}
