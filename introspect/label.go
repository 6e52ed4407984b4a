package introspect

import (
	"fmt"
	"slices"
	"strings"
)

const (
	maxLabel = 63
	// base58 is the Flickr alphabet.
	base58 = "123456789abcdefghijkmnopqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ"
	// A uint64 needs 11 digits. Monarch's documentation writes uids with 12, so those parse too.
	maxUIDDigits = 12
)

// part is the text of one half of a reference: label, <uid> or label<uid>.
type part string

func newPart(label string, uid uint64) part {
	label = Label(label)
	if uid == 0 {
		return part(label)
	}
	digits := make([]byte, 0, maxUIDDigits)
	for ; uid > 0; uid /= uint64(len(base58)) {
		digits = append(digits, base58[uid%uint64(len(base58))])
	}
	slices.Reverse(digits)
	return part(label + "<" + string(digits) + ">")
}

func (p part) label() string {
	label, _, _ := strings.Cut(string(p), "<")
	return label
}

func (p part) check() error {
	label, rest, hasUID := strings.Cut(string(p), "<")
	if anonymous := hasUID && label == ""; !anonymous && !isLabel(label) {
		return fmt.Errorf("the label %.70q must be at most %d of a-z, 0-9, - and _, start with a letter and end in a letter or digit", label, maxLabel)
	}
	if !hasUID {
		return nil
	}
	uid, closed := strings.CutSuffix(rest, ">")
	if !closed || uid == "" || len(uid) > maxUIDDigits || strings.Trim(uid, base58) != "" {
		return fmt.Errorf("the uid %.20q must be a base58 number between < and >", "<"+rest)
	}
	return nil
}

func isLetter(c rune) bool { return 'a' <= c && c <= 'z' }

func isForeign(c rune) bool {
	return !isLetter(c) && (c < '0' || c > '9') && c != '-' && c != '_'
}

func isLabel(text string) bool {
	return text != "" && len(text) <= maxLabel &&
		isLetter(rune(text[0])) &&
		!strings.ContainsFunc(text, isForeign) &&
		text == strings.TrimRight(text, "-_")
}

// Label makes any text into a valid label, and leaves a valid one as it is.
// "Train Net.py" gives "train-net-py".
func Label(text string) string {
	if isLabel(text) {
		return text
	}
	words := strings.FieldsFunc(strings.ToLower(text), isForeign)
	label := strings.Trim(strings.Join(words, "-"), "-_")
	if label == "" {
		return "unnamed"
	}
	if !isLetter(rune(label[0])) {
		label = "n" + label
	}
	return strings.TrimRight(label[:min(len(label), maxLabel)], "-_")
}
