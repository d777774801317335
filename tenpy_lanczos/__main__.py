"""``python -m tenpy_lanczos``."""

import sys

from .cli import main
from .scheduling.processes import collect_garbage_rarely

if __name__ == "__main__":
    collect_garbage_rarely()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main(sys.argv[1:]))
