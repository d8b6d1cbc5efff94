package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// unknownCommand explains that rest does not start with one of a family's commands.
func unknownCommand(family *cobra.Command, rest []string) error {
	prefix := strings.TrimPrefix(family.CommandPath()+" ", "mopsfs ")
	advice := `run "mopsfs help" for the list`
	if family.HasParent() {
		advice = prefix + "takes one of: " + strings.Join(namesBelow(family), ", ")
	}
	if len(rest) == 0 {
		return errors.New(advice)
	}
	var meant []string
	for _, name := range resembling(rest[0], namesBelow(family)) {
		meant = append(meant, prefix+name)
	}
	// The word may be right, and its family left out, as in "mopsfs backup".
	for _, leaf := range leavesOf(family) {
		if leaf.Name() == rest[0] && leaf.Parent() != family {
			meant = append(meant, strings.TrimPrefix(leaf.CommandPath(), "mopsfs "))
		}
	}
	return fmt.Errorf("there is no command %q%s; %s", prefix+rest[0], didYouMean(meant), advice)
}

// explainFlagError adds to an unknown flag the ones that it resembles.
func explainFlagError(node *cobra.Command, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok && invalid.GetFlag().Value.Type() == "duration" {
		return fmt.Errorf("--%s: %w", invalid.GetFlag().Name, invalid.Unwrap()) // which quotes the value itself
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return seeHelp(node, err)
	}
	typed := unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" {
		typed = letters // a long flag with one dash, perhaps
	}
	var names, meant []string
	node.Flags().VisitAll(func(f *pflag.Flag) {
		if !f.Hidden {
			names = append(names, f.Name)
		}
	})
	for _, name := range resembling(typed, names) {
		meant = append(meant, "--"+name)
	}
	return seeHelp(node, fmt.Errorf("%w%s", err, didYouMean(meant)))
}

// resembling returns the names that start with what was typed or are one slip
// from it, and failing those the ones that are two slips from it.
func resembling(typed string, names []string) []string {
	if typed == "" {
		return nil
	}
	menu := new(cobra.Command)
	for _, name := range names {
		menu.AddCommand(&cobra.Command{Use: name, Run: func(*cobra.Command, []string) {}})
	}
	menu.SuggestionsMinimumDistance = 1
	found := menu.SuggestionsFor(typed)
	if len(found) == 0 && len(typed) > 2 {
		menu.SuggestionsMinimumDistance = 2
		found = menu.SuggestionsFor(typed)
	}
	return found
}

func didYouMean(names []string) string {
	if len(names) == 0 {
		return ""
	}
	return ` (did you mean "` + strings.Join(names, `" or "`) + `"?)`
}
