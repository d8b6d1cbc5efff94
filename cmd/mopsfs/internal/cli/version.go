package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/pflag"
)

func versionCommands() []command {
	return []command{{
		name:    "version",
		summary: "Print the program's version",
		example: "mopsfs version",
		setup: func(s *session, _ *pflag.FlagSet) func([]string) error {
			return func([]string) error {
				version := "(unknown)"
				if build, ok := debug.ReadBuildInfo(); ok {
					version = build.Main.Version
				}
				_, err := fmt.Fprintf(s.stdout, "mopsfs %s %s %s/%s\n", version, runtime.Version(), runtime.GOOS, runtime.GOARCH)
				return err
			}
		},
	}}
}
