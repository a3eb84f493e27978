"""`python -m evodiv`, the same as `evodiv`."""

import sys

from evodiv.cli import main

if __name__ == "__main__":
    sys.exit(main())
