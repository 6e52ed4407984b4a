package clientcmd

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"path"
	"slices"

	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/pyspy"
)

// stackPrinter writes stacks for people.
type stackPrinter struct {
	*bufio.Writer
	full   bool // nothing is folded
	colour bool
}

func newStackPrinter(w io.Writer, full bool) stackPrinter {
	return stackPrinter{Writer: bufio.NewWriter(w), full: full, colour: takesColour(w)}
}

func (p stackPrinter) line(format string, args ...any) { p.styled(plain, format, args...) }

func (p stackPrinter) styled(s style, format string, args ...any) {
	text := quote.Line(fmt.Sprintf(format, args...))
	if p.colour && s != plain {
		text = "\x1b[" + string(s) + "m" + text + "\x1b[0m"
	}
	fmt.Fprintln(p, text)
}

func (p stackPrinter) threads(name string, dump *pyspy.Ok) {
	p.line("%s, pid %d, %s", name, dump.PID, Counted(len(dump.StackTraces), "thread"))
	for _, warning := range dump.Warnings {
		p.line("warning: %s", warning)
	}
	main := dump.MainThread()
	if main == nil {
		return
	}
	p.thread(main)
	for i := range slices.Backward(dump.StackTraces) { // oldest first
		if thread := &dump.StackTraces[i]; thread != main {
			p.thread(thread)
		}
	}
}

func (p stackPrinter) thread(thread *pyspy.StackTrace) {
	state := "idle"
	if thread.Active {
		state = "active"
	}
	if thread.OwnsGIL {
		state += ", holds the GIL"
	}
	p.line("")
	p.stack(fmt.Sprintf("%s (%s)", cmp.Or(thread.ThreadName, fmt.Sprint("thread ", thread.ThreadID)), state), thread.Frames, noParting)
}

const noParting = -1

// stack leads with the innermost line of the user's own code, which is what a reader can act on.
func (p stackPrinter) stack(title string, frames []pyspy.Frame, partsAt int) {
	if len(frames) == 0 {
		p.styled(heading, "%s: no Python frames", title)
		return
	}
	own := slices.IndexFunc(frames, isOwn)
	lead := frames[max(slices.IndexFunc(frames, isPython), own, 0)]
	p.styled(heading, "%s: %s", title, place(lead, path.Base(lead.Filename)))

	// A stack that is all library would fold to nothing.
	folding := !p.full && own >= 0
	if partsAt < 0 || partsAt >= len(frames) {
		p.frames(frames, folding)
		return
	}
	p.frames(frames[:partsAt], folding)
	p.styled(marked, "    %s  <- parts here", place(frames[partsAt], frames[partsAt].Filename))
	p.frames(frames[partsAt+1:], folding)
}

func (p stackPrinter) frames(frames []pyspy.Frame, folding bool) {
	for len(frames) > 0 {
		first := frames[0]
		if folding && first.IsLibrary() {
			run := runLength(frames, pyspy.Frame.IsLibrary)
			p.styled(faint, "    ... %s, innermost %s", Counted(run, "library frame"), place(first, cmp.Or(first.ShortFilename, first.Filename)))
			frames = frames[run:]
			continue
		}
		run := runLength(frames, func(f pyspy.Frame) bool {
			return f.Name == first.Name && f.Filename == first.Filename && f.Line == first.Line && slices.Equal(f.Locals, first.Locals)
		})
		p.frame(first)
		if run > 1 {
			p.styled(faint, "    ... the same, %s", Counted(run-1, "more time"))
		}
		frames = frames[run:]
	}
}

func (p stackPrinter) frame(frame pyspy.Frame) {
	weight := bright
	if frame.IsLibrary() {
		weight = faint
	}
	p.styled(weight, "    %s", place(frame, frame.Filename))
	for _, local := range frame.Locals {
		p.line("        %s = %s", local.Name, cmp.Or(local.Repr, "?"))
	}
}

func isOwn(frame pyspy.Frame) bool { return !frame.IsLibrary() }

func isPython(frame pyspy.Frame) bool { return !frame.IsNative() }

// runLength counts the leading frames that belong.
func runLength(frames []pyspy.Frame, belongs func(pyspy.Frame) bool) int {
	n := 0
	for n < len(frames) && belongs(frames[n]) {
		n++
	}
	return n
}

func place(frame pyspy.Frame, file string) string {
	if frame.Line == 0 {
		return fmt.Sprintf("%s (%s)", frame.Name, file)
	}
	return fmt.Sprintf("%s (%s:%d)", frame.Name, file, frame.Line)
}
