"""`python -m evodiv.run`, the same as `evodiv run`."""

import sys

from evodiv.cli import main

if __name__ == "__main__":
    sys.exit(main(["run", *sys.argv[1:]]))
