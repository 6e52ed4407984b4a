#!/usr/bin/env bash
# Prints the licences of all that is linked into a Go program, and fails if a module has none.
# Usage: licenses.sh PACKAGE
set -euo pipefail
export LC_ALL=C

rule=$(printf '=%.0s' {1..100})

# Prints the licence files of a module, and those of the code that it has itself taken in.
print_module() {
	local name=$1 folder=$2 files file
	files=$(find "$folder" -name testdata -prune -o -type f ! -name '*.go' \
		\( -iname 'licen[cs]e*' -o -iname '*-licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' -o -name PATENTS \) \
		-printf '%P\n' | sort)
	if [[ -z $files ]]; then
		echo "$name has no licence file in $folder" >&2
		exit 1
	fi
	while read -r file; do
		print_file "$name: $file" "$folder/$file"
	done <<<"$files"
}

print_file() {
	printf '\n%s\n%s\n%s\n\n' "$rule" "$1" "$rule"
	cat "$2"
}

echo "meshadmin holds the following software, unchanged."
echo "The source of each module is what \"go mod download MODULE@VERSION\" fetches."

# Some distributions move Go's own licence. The Go project's modules have the same one.
print_file "The Go standard library" "$(go list -m -f '{{.Dir}}' golang.org/x/sys)/LICENSE"

go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}} {{.Dir}}{{end}}{{end}}' "$1" | sort -u |
	while read -r name folder; do
		print_module "$name" "$folder"
	done
