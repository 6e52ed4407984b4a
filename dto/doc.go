// Package dto holds the JSON types of the HTTP API, and is the only place where typed values
// become strings and back. A From function makes a wire value, and a Typed method reads one.
//
// References stay strings in these types, so they also hold the answers of a Monarch gateway,
// whose references are opaque to us.
//
// The struct tags are the source of the published schemas. A field is required unless it has
// omitempty, a pointer without omitempty may be null, and a list is never null. The tag types
// lists the JSON types of a field whose Go type does not say.
//
//   - HB-1: references and times are typed inside the program, and canonical strings on the wire.
//   - HB-2: those strings parse back to the typed values. Times are UTC, cut to the millisecond.
//   - HB-3: the schemas are reflected from these types, so they describe what is really sent.
package dto
