"""`python -m rpdsl`."""

import sys

from rpdsl.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
