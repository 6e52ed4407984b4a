#!/usr/bin/env bash
# Packs one architecture's binary as an archive and as a wheel. "make dist" runs it, from the top of the checkout.
# Usage: pack.sh GOARCH FOLDER-WITH-THE-BINARY OUTPUT-FOLDER PYTHON-WITH-HATCHLING
set -euo pipefail
umask 022

arch=$1 built=$2 out=$(realpath -m "$3") python=$(realpath -s "$4")
case $arch in
amd64) machine=x86_64 ;;
arm64) machine=aarch64 ;;
*) echo "cannot pack for $arch: ARCHES may hold amd64 and arm64" >&2 && exit 1 ;;
esac

version=$(sed -n 's/^const release = "\(.*\)"$/\1/p' cmd/meshadmin/version.go)
# With the commit's date on every file, one commit always gives the same bytes.
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
name=meshadmin-$version-linux-$arch
mkdir -p "$out" "$stage/$name"
cp -r "$built/meshadmin" "$built/THIRD_PARTY_LICENSES" LICENSE README.md docs "$stage/$name"
tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --mode=u=rwX,go=rX --mtime="@$SOURCE_DATE_EPOCH" -c "$name" |
	gzip -n >"$out/$name.tar.gz"

cp internal/dist/pyproject.toml "$stage/$name"
mkdir "$stage/$name/sdk"
cp -r agent/sdk/python/meshadmin "$stage/$name/sdk"
cd "$stage/$name"
MESHADMIN_VERSION=$version "$python" -m hatchling build --target wheel --directory "$out"
# A static binary needs no C library, so it suits glibc and musl alike.
"$python" -m wheel tags --remove --platform-tag "manylinux2014_$machine.musllinux_1_1_$machine" "$out"/*-any.whl
