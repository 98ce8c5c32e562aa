"""Run the command as ``python -m kettenring``."""

import sys

from kettenring.cli import main

sys.exit(main())
