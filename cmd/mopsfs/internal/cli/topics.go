package cli

import "github.com/spf13/cobra"

// helpTopics returns what "mopsfs help" and the man page tell besides the
// commands. The first opens the man page.
func helpTopics() []*cobra.Command {
	return []*cobra.Command{{
		Use:   "archives",
		Short: "What an archive is, and what it proves",
		Long: `mopsfs shows an ordinary directory, the store, as a FUSE filesystem. Each file saved there is signed
and timestamped, each version is kept, and the proofs are renewed before they lapse. Beside a file,
NAME.mops.status gives its state and NAME.mops.er.xml its evidence record. They open by name, and
are left out of listings.

Until --independent or --tsa names an independent authority, the timestamps come from your own
machine, so you could backdate them. Files are not encrypted.`,
	}, {
		Use:   "fstab",
		Short: "Mounting at boot",
		Long: `A line in /etc/fstab mounts a store:

  /srv/archive.store /srv/archive fuse.mopsfs allow_other,nofail 0 0

Each flag of "mopsfs mount" but --foreground is an option, without its dashes in front, as in
settle=5s or list_sidecars. Put a value that holds a comma in double quotes. Besides those:

  ro           the same as --read-only
  home=DIR     use the keys in DIR, in place of the user's own
  setuid=USER  mount as USER, with that user's keys

The options that speak to mount(8) and systemd, such as noauto, nofail, _netdev and x-*, are
accepted. noexec, noatime and nodiratime have no effect, and give a warning. Any other is refused.`,
	}, {
		Use:   "exit-status",
		Short: "What the exit codes mean",
		Long: `  0  Success; all that was checked is protected.
  1  Something is tampered or missing.
  2  Wrong usage, or input that cannot be read.
  3  Something is open, pending, untrusted or expired, or is ignored
     and was named.

Over several paths 1 outranks 2, and 2 outranks 3.`,
	}, {
		Use:   "environment",
		Short: "The variables that mopsfs reads",
		Long: `MOPSFS_HOME is where keys and trusted roots are kept. The default is $XDG_CONFIG_HOME/mopsfs, or
~/.config/mopsfs.

MOPSFS_KEY_PASSWORD is the password of the file that --key names.

MOPSFS_CLOCK is a time at which to start the clock. A home or store made under it is marked as a
simulation.`,
	}}
}
