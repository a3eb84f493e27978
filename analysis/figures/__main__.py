"""python -m analysis.figures [NAME...] [--quick]"""

import sys

from analysis.figures._command import main

if __name__ == "__main__":
    sys.exit(main())
