# Sourced by the other scripts: installs what a Debian or Ubuntu machine lacks.
# shellcheck shell=bash

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target=${CARGO_TARGET_DIR:-$root/target}
PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:$target/tools/usr/bin

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

refresh_packages() {
  [[ -n ${packages_are_fresh:-} ]] || as_root apt-get update -qq >&2
  packages_are_fresh=yes
}

is_offered() {
  refresh_packages
  [[ $(apt-cache policy "$1" 2>/dev/null) == *"Candidate: "[0-9]* ]]
}

install_packages() {
  local package missing=()
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  if ((${#missing[@]} > 0)); then
    echo "Installing ${missing[*]}" >&2
    refresh_packages
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
  fi
}

has_rust() {
  local needed found
  needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
  found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) || return 1
  [[ -n $found ]] && dpkg --compare-versions "$found" ge "$needed"
}

# The distributions' default Rust is too old for the GStreamer bindings.
install_rust() {
  has_rust && return
  if ! command -v rustup >/dev/null; then
    if is_offered rustup; then
      install_packages rustup
    elif is_offered cargo-web; then
      install_packages rustc-web cargo-web
    else
      install_packages curl ca-certificates
      curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path >&2
      PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
    fi
  fi
  if ! has_rust && command -v rustup >/dev/null; then
    rustup toolchain install stable >&2
    export RUSTUP_TOOLCHAIN=stable
  fi
  has_rust || {
    echo "No Rust as new as Cargo.toml's rust-version could be installed." >&2
    return 1
  }
}

install_for_building() {
  if ! command -v dpkg-query >/dev/null; then
    echo "This is not Debian or Ubuntu, so nothing is installed: see docs/install.md." >&2
    return
  fi
  install_packages build-essential pkg-config ca-certificates git meson ffmpeg \
    libgstreamer1.0-dev libgstreamer-plugins-base1.0-dev gstreamer1.0-tools gstreamer1.0-libav \
    gstreamer1.0-plugins-{base,good,bad,ugly}
  install_rust
}

install_for_testing() {
  install_for_building
  command -v dpkg-query >/dev/null || return 0
  if ! command -v "${CHROMIUM:-chromium}" >/dev/null; then
    if is_offered chromium; then install_packages chromium; else install_packages chromium-browser; fi
  fi
  if command -v promtool >/dev/null; then
    return
  elif is_offered promtool; then
    install_packages promtool
  else
    # Installing the prometheus package would start a server, so it is only unpacked.
    mkdir -p "$target/tools"
    (cd "$target/tools" && apt-get download -qq prometheus && dpkg -x prometheus_*.deb . && rm prometheus_*.deb) >&2
  fi
}
