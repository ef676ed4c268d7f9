"""`python -m dnrm`."""

import sys

from dnrm.cli import main

if __name__ == "__main__":
    sys.exit(main())
