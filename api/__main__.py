"""`python -m anytraffic` is the `anytraffic` command."""

import sys

from anytraffic.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
