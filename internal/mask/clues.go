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
	// begins has a bit for each key of words. It is small enough to stay in the processor's cache.
	begins [1 << 15 / 64]uint64
	words  map[uint16][]clueWord
}

func shift(last uint16, next byte) uint16 { return (last<<5 | uint16(next&31)) & (1<<15 - 1) }

var index = sync.OnceValue(func() *clueIndex {
	x := &clueIndex{words: map[uint16][]clueWord{}}
	for clue, words := range clueWords {
		for _, word := range words {
			key := shift(shift(shift(0, word[0]), word[1]), word[2])
			x.begins[key/64] |= 1 << (key % 64)
			x.words[key] = append(x.words[key], clueWord{strings.ToLower(word), clue})
		}
	}
	return x
})

func cluesIn[T ~string | ~[]byte](text T) (found clues) {
	x, last, hasUser := index(), uint16(0), false
	for i := range len(text) {
		c := text[i]
		if last = shift(last, c); x.begins[last/64]>>(last%64)&1 != 0 && i >= 2 {
			for _, word := range x.words[last] {
				if rest := text[i-2:]; startsWith(rest, word.text) && (word.clue != nameClue || !goesOn(rest[len(word.text):])) {
					found |= word.clue
				}
			}
		}
		// Every reference has an @ and a URL, and no user.
		if c == '@' && !startsWith(text[i:], agentAddress) {
			hasUser = true
		}
	}
	if !hasUser {
		found &^= urlClue
	}
	if hasKeyLine(text) {
		found |= keyBodyClue
	}
	return found
}

// hasKeyLine looks for a run of base64 from the end of where it could be, which skips most bytes.
func hasKeyLine[T ~string | ~[]byte](text T) bool {
	for start, at := 0, shortestKeyLine-1; at < len(text); at-- {
		if c := text[at]; !isAlphanumeric(c) && c != '+' && c != '/' {
			start, at = at+1, at+1+shortestKeyLine
		} else if at == start {
			return true
		}
	}
	return false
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
