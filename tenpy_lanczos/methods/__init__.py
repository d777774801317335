"""The ways to make vectors from A|0>, and to measure the matrices W, H and H^2 between them.

Each method has a folder, and is one `Method` object to the rest of the package. Start with the `loop` in such
a folder. `compress` is the paper's method, and its file `lanczos` is the recursion of Eq. (8). No code
outside a method's folder asks which one it is.

`tasks` and `steps` hold what all methods share, and `separate` what those share whose vectors are MPS of
their own.
"""

from .compress.method import Compress
from .evolve.method import Evolve
from .method import Method
from .tangent.method import Tangent

METHODS: dict[str, Method] = {"compress": Compress(), "tangent": Tangent(), "evolve": Evolve()}
"""The methods, by their names under ``krylov_params.method``."""
