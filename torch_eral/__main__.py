"""``python -m torch_eral`` is the ``torch-eral`` command."""

import sys

from torch_eral.cli import main

if __name__ == "__main__":
    sys.exit(main())
