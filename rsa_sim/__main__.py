"""The entry point of `rsa-sim` and of `python -m rsa_sim`."""

import sys


def main() -> None:
    try:
        from rsa_sim.cli import main as program

        program.main()
    except KeyboardInterrupt:  # Also while the libraries are still loading.
        sys.exit(130)


if __name__ == "__main__":
    main()
