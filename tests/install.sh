#!/usr/bin/env bash
# Installs from the checkout, from a git URL and from the package archive, and runs the demos in an empty folder.
# Each is a release build, so this is not part of CI. Flags, such as --debug, go to `cargo install`.
set -euo pipefail
cd "$(dirname "$0")/.."
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

install_and_try() {
  cargo install --quiet --locked --root "$work/root" "$@"
  mkdir "$work/empty"
  (
    cd "$work/empty" && PATH=$work/root/bin:$PATH
    for demo in taxi urban census i94; do medallion demo "$demo" 2>&1 | tail -n 1; done
    for job in bronze silver gold; do "$job" medallion-demo/config/taxi.yaml | tail -n 1; done
  )
  rm -rf "$work/root" "$work/empty"
}

install_and_try --path . "$@"
install_and_try --git "file://$PWD" "$@"
rm -f "$CARGO_TARGET_DIR"/package/*.crate
cargo package --quiet --locked --no-verify
tar -xf "$CARGO_TARGET_DIR"/package/*.crate -C "$work"
install_and_try --path "$work"/medallion-jobs-* "$@"
echo "all three installs work"
