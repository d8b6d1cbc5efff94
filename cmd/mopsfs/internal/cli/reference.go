package cli

import (
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/spf13/pflag"
)

func init() {
	register(command{
		name:    "manual",
		summary: "Print the man page",
		example: "mopsfs manual | man -l -",
		setup:   printReference("mopsfs.1.tmpl"),
	})
	for shell, example := range map[string]string{
		"bash": "source <(mopsfs completion bash)",
		"zsh":  "mopsfs completion zsh > ~/.zfunc/_mopsfs",
		"fish": "mopsfs completion fish | source",
	} {
		register(command{
			name:    "completion " + shell,
			summary: "Print the script that completes commands and flags in " + shell,
			example: example,
			setup:   printReference(shell + ".tmpl"),
		})
	}
}

//go:embed packaging/*.tmpl
var referenceTemplates embed.FS

// A reference is the command table as the man page and the completions see it.
type reference struct {
	Commands []commandEntry
	Menus    []menu
}

type commandEntry struct {
	Name, Operands, Summary, Details, Example string
	Words                                     []string // of the name
	Flags                                     []flagEntry
}

type flagEntry struct {
	Name, Shorthand, Usage string
	Value                  string   // what stands for its value, if it takes one
	Choices                []string // its values, if they can be listed
	Default                string   // empty if there is none to speak of
}

// A menu is the words that may follow the first words of a command's name.
type menu struct {
	After string
	Items []menuItem
}

type menuItem struct{ Word, Summary string }

func printReference(name string) func(*session, *pflag.FlagSet) func([]string) error {
	return func(s *session, _ *pflag.FlagSet) func([]string) error {
		return func([]string) error {
			t, err := template.New(name).Funcs(template.FuncMap{
				"join":    strings.Join,
				"roff":    roffText,
				"sh":      strings.NewReplacer(`'`, `'\''`).Replace,
				"fish":    strings.NewReplacer(`'`, `\'`, `\`, `\\`).Replace,
				"zshSpec": strings.NewReplacer(`\`, `\\`, `[`, `\[`, `]`, `\]`, `:`, `\:`).Replace,
			}).ParseFS(referenceTemplates, "packaging/"+name)
			if err != nil {
				return err
			}
			return t.Execute(s.stdout, newReference())
		}
	}
}

func newReference() (r reference) {
	for _, c := range sortedCommands() {
		entry := commandEntry{Name: c.name, Operands: c.operands, Summary: c.summary, Details: c.details, Example: c.example, Words: strings.Fields(c.name)}
		flags, _ := c.declare(new(session))
		flags.VisitAll(func(f *pflag.Flag) {
			if !f.Hidden {
				entry.Flags = append(entry.Flags, newFlagEntry(f))
			}
		})
		r.Commands = append(r.Commands, entry)
		for i, word := range entry.Words {
			item := menuItem{word, c.summary}
			if i < len(entry.Words)-1 {
				item.Summary = "The " + word + " commands"
			}
			r.offer(strings.Join(entry.Words[:i], " "), item)
		}
	}
	return r
}

func (r *reference) offer(after string, item menuItem) {
	i := slices.IndexFunc(r.Menus, func(m menu) bool { return m.After == after })
	if i < 0 {
		r.Menus = append(r.Menus, menu{after, []menuItem{item}})
	} else if m := &r.Menus[i]; m.Items[len(m.Items)-1].Word != item.Word {
		m.Items = append(m.Items, item)
	}
}

// choiceList matches a value such as "sls|mds", but not "NAME|FILE".
var choiceList = regexp.MustCompile(`^[a-z0-9-]+(\|[a-z0-9-]+)+$`)

func newFlagEntry(f *pflag.Flag) flagEntry {
	e := flagEntry{Name: f.Name, Shorthand: f.Shorthand}
	if e.Value, e.Usage = pflag.UnquoteUsage(f); f.NoOptDefVal != "" {
		e.Value = ""
	}
	if choiceList.MatchString(e.Value) {
		e.Choices = strings.Split(e.Value, "|")
	}
	if !slices.Contains([]string{"false", "0", "0s", "[]"}, f.DefValue) {
		e.Default = f.DefValue
	}
	return e
}

// roffText escapes text so that none of it is taken for a request, and what is
// copied from the page into a shell is what was written.
func roffText(s string) string {
	var out strings.Builder
	for line := range strings.Lines(s) {
		if line[0] == '.' {
			out.WriteString(`\&`)
		}
		for _, r := range line {
			out.WriteString(roffRune(r))
		}
	}
	return out.String()
}

func roffRune(r rune) string {
	if i := strings.IndexRune("\\-'`\"~^", r); i >= 0 {
		return []string{`\e`, `\-`, `\(aq`, `\(ga`, `\(dq`, `\(ti`, `\(ha`}[i]
	}
	if r > '~' {
		return fmt.Sprintf(`\[u%04X]`, r)
	}
	return string(r)
}
