"""The entry point of `rsa-sim` and of `python -m rsa_sim`."""

import sys

from rsa_sim.cli.stopping import STOPPED, Stopping
from rsa_sim.files.pipes import ignore_closed_pipes


def main() -> None:
    stopping = Stopping()
    try:
        ignore_closed_pipes()
        from rsa_sim.cli import main as program

        program.main()
    except KeyboardInterrupt:  # Also while the libraries are still loading.
        sys.exit(STOPPED)
    except Exception as error:  # As in a broken install. Python would exit 1, which is a verdict.
        if not stopping.is_asked:
            print(f"error: rsa-sim cannot start: {type(error).__name__}: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        stopping.is_heeded = True
        if stopping.is_asked:  # Whatever became of the KeyboardInterrupt.
            sys.exit(STOPPED)


if __name__ == "__main__":
    main()
