"""The `simeq` command, as the wheel installs it."""

import signal
import sys

from . import _native


def main() -> None:
    """Runs the command line, and exits with its status."""
    # Python's handler would only note a Ctrl-C for later. The command deals with it as it does on its own.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    sys.exit(_native.command(["simeq", *sys.argv[1:]], [sys.executable, "-m", "simeq"]))


if __name__ == "__main__":
    main()
