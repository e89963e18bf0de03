"""`python -m symsample`."""

import sys

from symsample._cli import main

if __name__ == "__main__":
    sys.exit(main())
