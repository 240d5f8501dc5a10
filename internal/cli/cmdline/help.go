package cmdline

import (
	"fmt"
	"io"
	"strings"
)

const (
	helpWidth   = 100
	usageColumn = 34
)

// label is how help shows a flag: "-t, --target directory".
func (f Flag) label() string {
	label := "--" + f.long
	if f.short != "" {
		label = "-" + f.short + ", " + label
	}
	if !f.takesValue() {
		return label
	}
	if parts := strings.Split(f.usage, "`"); len(parts) == 3 {
		return label + " " + parts[1]
	}
	return label + " value"
}

func (f Flag) explanation() string {
	text := strings.ReplaceAll(f.usage, "`", "")
	if f.listed {
		text += "; any of " + strings.Join(f.choices, ", ")
	} else if f.choices != nil {
		text += "; one of " + strings.Join(f.choices, ", ")
	}
	if f.env != "" {
		text += " [$" + f.env + "]"
	}
	return text
}

func (p path) synopsis() string {
	c := p.last()
	if len(c.Commands) > 0 {
		return p.name() + " [flags] command"
	}
	return strings.TrimSpace(p.name() + " [flags] " + c.Args)
}

func (c *Command) paragraphs() []string {
	if c.Description == "" {
		return nil
	}
	return strings.Split(strings.Trim(c.Description, "\n"), "\n\n")
}

func isPreformatted(paragraph string) bool { return strings.HasPrefix(paragraph, " ") }

// Help writes the help of the command that words name.
func (c *Command) Help(words []string, out io.Writer) error {
	p, _ := c.resolve(words)
	return p.writeHelp(out)
}

func (p path) writeHelp(out io.Writer) error {
	var b strings.Builder
	c := p.last()
	fmt.Fprintf(&b, "%s\n\nUsage:\n  %s\n", c.Summary, p.synopsis())
	for _, paragraph := range c.paragraphs() {
		if !isPreformatted(paragraph) {
			paragraph = wrap(paragraph, 0)
		}
		fmt.Fprintf(&b, "\n%s\n", paragraph)
	}
	fmt.Fprintf(&b, "\nExamples:\n  %s\n", strings.Join(c.Examples, "\n  "))
	if len(c.Commands) > 0 {
		b.WriteString("\nCommands:\n")
	}
	for _, child := range c.Commands {
		fmt.Fprintf(&b, "  %-12s %s\n", child.Name, child.Summary)
	}
	for i := len(p) - 1; i >= 0; i-- {
		for _, group := range p[i].Groups {
			writeGroup(&b, group)
		}
	}
	_, err := io.WriteString(out, b.String())
	return err
}

func writeGroup(b *strings.Builder, group Group) {
	fmt.Fprintf(b, "\n%s:\n", group.Title)
	for _, f := range group.Flags {
		label := "  " + f.label()
		if f.short == "" {
			label = "    " + label
		}
		if len(label)+2 > usageColumn {
			fmt.Fprintln(b, label)
			label = ""
		}
		fmt.Fprintf(b, "%-*s%s\n", usageColumn, label, wrap(f.explanation(), usageColumn))
	}
}

// wrap fills lines with text that starts at the given column.
func wrap(text string, indent int) string {
	var b strings.Builder
	column := indent
	for i, word := range strings.Fields(text) {
		if i > 0 && column+1+len(word) > helpWidth {
			b.WriteString("\n" + strings.Repeat(" ", indent))
			column = indent
		} else if i > 0 {
			b.WriteByte(' ')
			column++
		}
		b.WriteString(word)
		column += len(word)
	}
	return b.String()
}
