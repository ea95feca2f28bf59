name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-latest
    # ci/test installs Debian's packages, and builds its guest from Debian's mirror. That needs to mount file systems.
    container:
      image: rust:1-bookworm
      options: --privileged --init
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: ci/test
      - name: Keep what the virtual machine's screen showed
        if: failure()
        uses: actions/upload-artifact@v4
        with:
          name: vm-screens
          path: target/vm-screens
          if-no-files-found: ignore
