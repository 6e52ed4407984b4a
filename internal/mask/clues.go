package mask

import (
	"slices"
	"strings"
	"sync"
)

// clues are the rules that may match a text. Nearly all text has none, and costs only the one pass that tells.
type clues uint16

const (
	nameClue clues = 1 << iota
	privateKeyClue
	keyBodyClue
	urlClue
	signatureClue
	hookClue
	bearerClue
	serviceClue
)

// clueWords are at least three bytes long. One of a rule's is in each of its matches.
var clueWords = map[clues][]string{
	nameClue:       {"pass", "password", "passwd", "passphrase", "pwd", "secret", "token", "credential", "credentials", "cookie", "authorization", "key"},
	privateKeyClue: {"private key"},
	urlClue:        {"://"},
	signatureClue:  {"sig=", "signature="},
	hookClue:       {"hooks.slack"},
	bearerClue:     {"bearer "},
	serviceClue:    slices.Concat(distinctPrefixes, commonPrefixes, []string{"sk-", "akia", "asia", "eyj", "meshadmin-"}),
}

type clueWord struct {
	text string
	clue clues
}

// clueIndex finds the words by the low five bits of their first three bytes, which ignores letter case.
type clueIndex struct {
	// lists holds 1 more than an index into words, or 0.
	lists [1 << 15]uint8
	words [][]clueWord
	// inBase64 is all ones for the bytes of base64.
	inBase64 [256]uint8
}

func shift(last uint16, next byte) uint16 { return (last<<5 | uint16(next&31)) & (1<<15 - 1) }

var index = sync.OnceValue(func() *clueIndex {
	x := new(clueIndex)
	for clue, words := range clueWords {
		for _, word := range words {
			list := &x.lists[shift(shift(shift(0, word[0]), word[1]), word[2])]
			if *list == 0 {
				x.words = append(x.words, nil)
				*list = uint8(len(x.words))
			}
			x.words[*list-1] = append(x.words[*list-1], clueWord{strings.ToLower(word), clue})
		}
	}
	for c := range x.inBase64 {
		if isAlphanumeric(byte(c)) || c == '+' || c == '/' {
			x.inBase64[c] = 0xff
		}
	}
	return x
})

func cluesIn[T ~string | ~[]byte](text T) (found clues) {
	x, last, run, hasUser := index(), uint16(0), uint8(0), false
	for i := range len(text) {
		c := text[i]
		if run = (run + 1) & x.inBase64[c]; run == shortestKeyLine {
			found |= keyBodyClue
		}
		if last = shift(last, c); x.lists[last] != 0 && i >= 2 {
			for _, word := range x.words[x.lists[last]-1] {
				if rest := text[i-2:]; startsWith(rest, word.text) && (word.clue != nameClue || !goesOn(rest[len(word.text):])) {
					found |= word.clue
				}
			}
		}
		// Every reference has an @ and a URL, and no user.
		hasUser = hasUser || c == '@' && !startsWith(text[i:], agentAddress)
	}
	if !hasUser {
		found &^= urlClue
	}
	return found
}

// goesOn tells tokens and tokenizer from token.
func goesOn[T ~string | ~[]byte](rest T) bool {
	return len(rest) > 0 && 'a' <= rest[0] && rest[0] <= 'z'
}

const agentAddress = "@tcp://"

// startsWith ignores the letter case of text.
func startsWith[T ~string | ~[]byte](text T, lower string) bool {
	if len(text) < len(lower) {
		return false
	}
	for i := range len(lower) {
		if c := text[i]; c != lower[i] && (c < 'A' || c > 'Z' || c|0x20 != lower[i]) {
			return false
		}
	}
	return true
}

func isAlphanumeric(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9' }
