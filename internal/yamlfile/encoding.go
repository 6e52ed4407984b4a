package yamlfile

import (
	"bytes"
	"io"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// detect tells the encoding from the first four bytes. Without a byte-order mark the zero bytes
// of a first ASCII character give it away, as the YAML specification lays down.
func detect(head []byte) transform.Transformer {
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	zeros := func(from, to int) bool { return len(head) >= to && len(bytes.Trim(head[from:to], "\x00")) == 0 }
	var found encoding.Encoding
	switch {
	case starts("\x00\x00\xfe\xff"), zeros(0, 3):
		found = utf32.UTF32(utf32.BigEndian, utf32.UseBOM)
	case starts("\xff\xfe\x00\x00"), zeros(1, 4):
		found = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xfe\xff"), zeros(0, 1):
		found = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case starts("\xff\xfe"), zeros(1, 2):
		found = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	default:
		return transform.Nop
	}
	return found.NewDecoder()
}

const utf8Mark = "\xef\xbb\xbf"

// Decode returns a stream as UTF-8 without a byte-order mark, for files too large to parse whole.
func Decode(r io.Reader) io.Reader {
	head := make([]byte, 4)
	n, _ := io.ReadFull(r, head) // a lasting error comes again with the next read
	head = head[:n]
	rest := io.MultiReader(bytes.NewReader(bytes.TrimPrefix(head, []byte(utf8Mark))), r)
	return transform.NewReader(rest, detect(head))
}

func (f *File) toUTF8(data []byte) ([]byte, error) {
	text, err := io.ReadAll(Decode(bytes.NewReader(data)))
	if err != nil {
		return nil, f.errorAt(1, "%w; save the file as UTF-8", err)
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	for line, rest := 1, text; len(rest) > 0; {
		r, size := utf8.DecodeRune(rest)
		switch {
		case r == utf8.RuneError && size == 1:
			return nil, f.errorAt(line, "the byte 0x%02X is not UTF-8; save the file as UTF-8", rest[0])
		case r == '\n':
			line++
		case r < ' ' && r != '\t', r == 0x7f:
			return nil, f.errorAt(line, "the control character %U is not allowed in YAML; remove it", r)
		}
		rest = rest[size:]
	}
	return text, nil
}
