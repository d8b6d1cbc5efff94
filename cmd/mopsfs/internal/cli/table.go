package cli

import "slices"

// allCommands returns the commands that work on this system. The first word of
// each must be in one of the tasks.
func allCommands() []command {
	return slices.Concat(
		appCommands(),
		caCommands(),
		revokeCommands(),
		homeCommands(),
		serverCommands(),
		logServerCommands(),
		notaryServerCommands(),
		signCommands(),
		simulateCommands(),
		trustCommands(),
		authorityCommands(),
		trustListCommands(),
		verifyCommands(),
		verifierCommands(),
		versionCommands(),
		referenceCommands(),
		storeCommands(),
	)
}

// A task is a heading in the help, with the first words of its commands in the
// order in which they are listed.
type task struct {
	title string
	words []string
}

func tasks() []task {
	return []task{
		{"Start here", []string{"mount", "status", "verify", "export", "restore", "doctor"}},
		{"Work with an archive", []string{"launcher", "app", "unmount", "sync", "protect", "log", "usage"}},
		{"Exchange documents", []string{"import", "sign", "verifier", "trust"}},
		{"Keep or erase", []string{"retain", "hold", "thin", "purge"}},
		{"Back up and repair", []string{"home", "replica", "fsck", "accept"}},
		{"Look after proofs and keys", []string{"renew", "scheme", "migrate", "ca"}},
		{"Set up", []string{"desktop", "serve", "completion"}},
		{"About mopsfs", []string{"manual", "simulate", "version", "help"}},
	}
}

// familySummary describes the commands whose names start with the given words.
func familySummary(words string) string {
	return map[string]string{
		"ca":          "Manage this home's keys and certificates",
		"completion":  "Print the script that completes commands and flags in a shell",
		"desktop":     "Add mopsfs to the file manager",
		"home":        "Back up or restore your keys and trusted roots",
		"replica":     "Keep a second copy of an archive",
		"serve":       "Run a service for others",
		"trust":       "Choose whose signatures and dates you believe",
		"trust lists": "Use the EU's trusted lists",
	}[words]
}
