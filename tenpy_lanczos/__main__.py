"""``python -m tenpy_lanczos``."""

import gc
import sys

from .cli import main

if __name__ == "__main__":
    gc.freeze()  # The imports have made many objects, which every full garbage collection would visit.
    sys.exit(main(sys.argv[1:]))
