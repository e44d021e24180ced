"""The choice between the dense and the sparse solver."""

from ...support.errors import LandmarkError
from .dense import DENSE_LIMIT, Solution, System, solve_dense
from .sparse import mean_neighbours, solve_sparse

_SPARSE_FROM = 1500  # pairs
_MOST_ENTRIES = 1.2e8  # of a sparse matrix; 3 GB while it is built


def solve(system: System, name: str) -> Solution:
    """`name` is the method's, for the error."""
    count = len(system.centres)
    if system.kernel.reach <= 1 and count >= _SPARSE_FROM:
        neighbours = mean_neighbours(system)
        solution = None
        if neighbours < count / 4 and neighbours * count < _MOST_ENTRIES:
            solution = solve_sparse(system)
        if solution is not None:
            return solution
        if count > DENSE_LIMIT:
            raise LandmarkError(
                f"The radius is too large for {name} on {count:,} pairs: each support holds about "
                f"{neighbours:,.0f} landmarks. Use a smaller radius, some smoothing, or shepard."
            )
    return solve_dense(system)
