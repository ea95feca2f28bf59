# shellcheck shell=bash
# Sourced by the scripts beside it: installs the system packages that they lack.

# What building the compositor and running it without a GPU takes.
# shellcheck disable=SC2034
BASE_PACKAGES=(gcc libc6-dev pkg-config libgbm-dev libinput-dev libseat-dev libudev-dev libxkbcommon-dev
    libvulkan1 mesa-vulkan-drivers)

as_root() {
    if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

# need_packages NAME...: Debian's names. Where there is no apt, it only lists them.
need_packages() {
    if ! command -v apt-get >/dev/null || ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian or Ubuntu. Make sure that these, or their equivalents, are installed: $*" >&2
        return
    fi
    local package missing=()
    for package in "$@"; do
        if [ "$(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -cx installed)" -eq 0 ]; then
            missing+=("$package")
        fi
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing: ${missing[*]}" >&2
    # One broken third-party source must not stop packages that the others can supply.
    # shellcheck disable=SC2016 # The inner shell expands it.
    local install='apt-get -qq update || echo "apt-get update failed; trying the lists at hand"
        DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=600 install -y --no-install-recommends "$@"'
    as_root sh -c "$install" sh "${missing[@]}" >&2 && return
    echo "They could not be installed. As root, run: apt install ${missing[*]}" >&2
    return 1
}

need_cargo() {
    local least found
    least=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$(dirname "${BASH_SOURCE[0]}")/../Cargo.toml")
    # An old Cargo cannot read the manifest far enough to say that it is too old.
    read -r _ found _ < <(cargo --version 2>/dev/null) && printf '%s\n' "$least" "$found" | sort -CV && return
    echo "This needs Rust $least or later, and found ${found:-none}. Get it from rustup, or on Debian: apt install cargo-web" >&2
    return 1
}

listed_mirror() {
    # shellcheck disable=SC2016 # apt expands these.
    apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' 'Created-By: Packages' | sed -n 1p
}

# Prints $DEBIAN_MIRROR, or else the one in apt's sources.
debian_mirror() {
    local mirror=${DEBIAN_MIRROR:-$(listed_mirror)}
    if [ -z "$mirror" ]; then
        as_root apt-get -qq update >&2 || true
        mirror=$(listed_mirror)
    fi
    [ -n "$mirror" ] || { echo "apt's sources name no Debian mirror; set DEBIAN_MIRROR" >&2; return 1; }
    echo "$mirror"
}
