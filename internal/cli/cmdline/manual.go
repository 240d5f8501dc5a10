package cmdline

import (
	"fmt"
	"strings"
)

var roffEscapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "\n.", "\n\\&.")

// roff makes text safe to stand at the start of a line.
func roff(text string) string { return roffEscapes.Replace("\n" + text)[1:] }

// Manual returns a manual page, in roff, for c and all its commands.
func (c *Command) Manual(version, date string) string {
	var b strings.Builder
	fmt.Fprintf(&b, ".TH %s 1 %q \"%s %s\" \"User Commands\"\n.nh\n.ad l\n", roff(strings.ToUpper(c.Name)), date, roff(c.Name), roff(version))
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n", roff(c.Name), roff(c.Summary))
	path{c}.walk(func(p path) {
		if len(p) == 1 {
			fmt.Fprintf(&b, ".SH SYNOPSIS\n.B %s\n.SH DESCRIPTION\n", roff(p.synopsis()))
		} else {
			fmt.Fprintf(&b, ".SH %s\n.B %s\n.PP\n", roff(strings.ToUpper(p[1:].name())), roff(p.synopsis()))
		}
		p.last().writeManualBody(&b)
	})
	b.WriteString(".SH SEE ALSO\n.BR restic (1)\n")
	return b.String()
}

func (c *Command) writeManualBody(b *strings.Builder) {
	fmt.Fprintf(b, "%s.\n", roff(c.Summary))
	for _, paragraph := range c.paragraphs() {
		if isPreformatted(paragraph) {
			fmt.Fprintf(b, ".PP\n.nf\n%s\n.fi\n", roff(paragraph))
		} else {
			fmt.Fprintf(b, ".PP\n%s\n", roff(paragraph))
		}
	}
	fmt.Fprintf(b, ".SS Examples\n.nf\n%s\n.fi\n", roff(strings.Join(c.Examples, "\n")))
	for _, group := range c.Groups {
		fmt.Fprintf(b, ".SS %s\n", roff(group.Title))
		for _, f := range group.Flags {
			fmt.Fprintf(b, ".TP\n.B %s\n%s\n", roff(f.label()), roff(f.explanation()))
		}
	}
}
