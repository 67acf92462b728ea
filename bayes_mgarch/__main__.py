"""The command line, as ``python -m bayes_mgarch``."""

import sys

from bayes_mgarch.commands.cli import main

if __name__ == "__main__":
    sys.exit(main())
