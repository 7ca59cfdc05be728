#!/usr/bin/env bash
# Builds keel-VERSION-ARCH-linux.tar.gz, laid out to be unpacked over /usr/local or ~/.local.
#
# usage: scripts/release-archive.sh [OUTPUT_DIRECTORY]     (default: target/dist)
# Set KEEL to pack a binary that is already built.
set -euo pipefail

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$project/target}
output=${1:-$target/dist}

if [[ -z ${KEEL:-} ]]; then
  cargo build --release --locked --manifest-path "$project/Cargo.toml" --target-dir "$target" --bin keel
  KEEL=$target/release/keel
fi

version=$("$KEEL" --version)
name=keel-${version#keel }-$(uname -m)-linux
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
umask 022
root=$stage/$name
share=$root/share

mkdir -p "$share"/{bash-completion/completions,zsh/site-functions,fish/vendor_completions.d,man/man1,doc/keel,keel}
install -D -m 755 "$KEEL" "$root/bin/keel"
"$KEEL" completions bash >"$share/bash-completion/completions/keel"
"$KEEL" completions zsh >"$share/zsh/site-functions/_keel"
"$KEEL" completions fish >"$share/fish/vendor_completions.d/keel.fish"
"$KEEL" manual >"$share/man/man1/keel.1"
cp -R "$project"/{README.md,LICENSE*,docs} "$share/doc/keel/"
cp -R "$project/scripts/jobs" "$share/keel/"

mkdir -p "$output"
tar --create --gzip --sort=name --owner=0 --group=0 --numeric-owner --file "$stage/$name.tar.gz" --directory "$stage" "$name"
mv "$stage/$name.tar.gz" "$output/"
(cd "$output" && sha256sum "$name.tar.gz" >"$name.tar.gz.sha256")
echo "$output/$name.tar.gz"
