"""`python -m bqdask` is the `bqdask` command."""

import sys

from bqdask.cli import main

if __name__ == "__main__":
    sys.exit(main())
