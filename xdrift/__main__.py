"""``python -m xdrift``."""

import sys

from xdrift.cli import main

if __name__ == "__main__":
    sys.exit(main())
