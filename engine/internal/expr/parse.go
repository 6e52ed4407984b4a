// Package expr parses the conditions of types and models, and compares values.
//
//	any  := all { "|" all }       test  := word op value
//	all  := term { "&" term }     op    := "==" | "!=" | "<" | "<=" | ">" | ">="
//	term := "(" any ")" | test    value := word | '"' text '"'
//
// What a word names depends on the model, so the engine resolves words, not this package.
package expr

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxDepth bounds the nesting of parentheses.
const MaxDepth = 32

// Op joins terms or compares two values.
type Op string

// The operators.
const (
	And          Op = "&"
	Or           Op = "|"
	Equal        Op = "=="
	NotEqual     Op = "!="
	Less         Op = "<"
	LessEqual    Op = "<="
	Greater      Op = ">"
	GreaterEqual Op = ">="
)

// Orders reports whether the operator needs values that have an order.
func (op Op) Orders() bool { return op != Equal && op != NotEqual }

// Expr is either Terms joined by And or Or, or a test of Name against Value.
type Expr struct {
	Op     Op
	Terms  []*Expr
	Name   string
	Value  string
	Quoted bool
}

// String returns text that parses to the same expression.
func (e *Expr) String() string {
	if e.Terms == nil {
		if e.Quoted {
			return fmt.Sprintf(`%s %s "%s"`, e.Name, e.Op, e.Value)
		}
		return fmt.Sprintf("%s %s %s", e.Name, e.Op, e.Value)
	}
	terms := make([]string, len(e.Terms))
	for i, term := range e.Terms {
		terms[i] = term.String()
		if term.Op == Or || term.Op == e.Op {
			terms[i] = "(" + terms[i] + ")"
		}
	}
	return strings.Join(terms, " "+string(e.Op)+" ")
}

// Tests returns the tests of the expression, in written order.
func (e *Expr) Tests() []*Expr {
	if e.Terms == nil {
		return []*Expr{e}
	}
	var tests []*Expr
	for _, term := range e.Terms {
		tests = append(tests, term.Tests()...)
	}
	return tests
}

// Parse parses one expression.
func Parse(source string) (*Expr, error) {
	p := parser{source: source, rest: source}
	e, err := p.join(Or)
	if err != nil {
		return nil, err
	}
	if p.skipSpace(); p.rest != "" {
		return nil, p.expected(`"&", "|" or the end`)
	}
	return e, nil
}

type parser struct {
	source, rest string
	depth        int
}

func (p *parser) skipSpace() { p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace) }

func (p *parser) accept(token string) (ok bool) {
	p.skipSpace()
	p.rest, ok = strings.CutPrefix(p.rest, token)
	return ok
}

func (p *parser) join(op Op) (*Expr, error) {
	operand := p.term
	if op == Or {
		operand = func() (*Expr, error) { return p.join(And) }
	}
	var terms []*Expr
	for more := true; more; more = p.accept(string(op)) {
		term, err := operand()
		if err != nil {
			return nil, err
		}
		terms = append(terms, term)
	}
	if len(terms) == 1 {
		return terms[0], nil
	}
	return &Expr{Op: op, Terms: terms}, nil
}

func (p *parser) term() (*Expr, error) {
	if !p.accept("(") {
		return p.test()
	}
	if p.depth++; p.depth > MaxDepth {
		return nil, fmt.Errorf("parentheses nest deeper than the limit of %d", MaxDepth)
	}
	e, err := p.join(Or)
	if err != nil {
		return nil, err
	}
	if !p.accept(")") {
		return nil, p.expected(`")"`)
	}
	p.depth--
	return e, nil
}

func (p *parser) test() (*Expr, error) {
	e := &Expr{Name: p.word()}
	if e.Name == "" {
		return nil, p.expected("the name of a fact")
	}
	for _, op := range []Op{Equal, NotEqual, LessEqual, GreaterEqual, Less, Greater} {
		if p.accept(string(op)) {
			e.Op = op
			break
		}
	}
	if e.Op == "" {
		return nil, p.expected("one of == != < <= > >=")
	}
	if e.Quoted = p.accept(`"`); e.Quoted {
		var closed bool
		if e.Value, p.rest, closed = strings.Cut(p.rest, `"`); !closed {
			return nil, p.expected("a closing quote")
		}
	} else if e.Value = p.word(); e.Value == "" {
		return nil, p.expected("a value")
	}
	return e, nil
}

func (p *parser) word() string {
	p.skipSpace()
	if strings.HasPrefix(p.rest, ".") {
		return ""
	}
	end := strings.IndexFunc(p.rest, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_.-", r)
	})
	if end < 0 {
		end = len(p.rest)
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	return word
}

// habits are the remedies for syntax that other languages have.
var habits = map[rune]string{
	'&':  ` (write a single "&")`,
	'|':  ` (write a single "|")`,
	'=':  ` (write "==")`,
	'!':  ` (write "name == false")`,
	'\'': " (use double quotes)",
	'“':  " (use straight double quotes)",
	'%':  " (leave the sign out)",
}

func (p *parser) expected(what string) error {
	if p.rest == "" {
		return fmt.Errorf("expected %s at the end", what)
	}
	column := utf8.RuneCountInString(p.source[:len(p.source)-len(p.rest)]) + 1
	found, _ := utf8.DecodeRuneInString(p.rest)
	return fmt.Errorf("expected %s at column %d, found %q%s", what, column, found, habits[found])
}
