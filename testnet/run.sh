#!/bin/sh
# Builds ducat-testnet and runs it with the given arguments. With none, it runs the demo.
set -eu
manifest="$(dirname "$0")/../Cargo.toml"
if ! command -v cargo >/dev/null; then
    echo "error: cargo is not on PATH; install Rust 1.100 or later" >&2
    exit 2
fi
[ $# -gt 0 ] || set -- demo
exec cargo run --release --locked --manifest-path "$manifest" --package ducat-testnet -- "$@"
