package cli

import "slices"

// storeCommands returns the commands that need Linux.
func storeCommands() []command {
	return slices.Concat(
		desktopCommands(),
		doctorCommands(),
		fsckCommands(),
		historyCommands(),
		launcherCommands(),
		mountCommands(),
		renewCommands(),
		replicaCommands(),
		retentionCommands(),
		schemeCommands(),
		syncCommands(),
		transferCommands(),
		usageCommands(),
	)
}
