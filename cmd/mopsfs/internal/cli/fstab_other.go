//go:build !linux

package cli

// start runs the command that args name. Only Linux has a mount helper.
func start(s *session, _ string, args []string) exitCode { return dispatch(s, args) }
