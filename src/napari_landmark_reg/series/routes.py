"""The links by which each member is reached from one of them."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable

from .links import Link

_MENDED = 1e-3  # of a found link's cost, so that a person's link is the one taken


def routes(
    links: Iterable[Link], root: int, cost: Callable[[Link], float]
) -> list[tuple[int, int, Link]]:
    """Each member, the one before it on its cheapest route, and their link; nearest first."""
    neighbours: dict[int, dict[int, Link]] = defaultdict(dict)
    for link in links:
        if link.landmarks is not None:
            neighbours[link.moving][link.fixed] = neighbours[link.fixed][link.moving] = link
    reached, steps, waiting = set(), [], [(0.0, root, root)]
    while waiting:
        so_far, member, before = heapq.heappop(waiting)
        if member in reached:
            continue
        reached.add(member)
        if member != root:
            steps.append((member, before, neighbours[member][before]))
        for other, link in neighbours[member].items():
            length = _MENDED if link.is_mended else cost(link)
            heapq.heappush(waiting, (so_far + length, other, member))
    return steps
