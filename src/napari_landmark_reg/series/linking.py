"""Which members are linked to which."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from ..matching.stationary import same_pixels
from ..support.arrays import Floats
from ..support.parallel import spans
from ..support.progress import Progress, part_of
from ..transforms.maps.pairs import checked_pairs
from .links import LinkFinder, Request

_BATCH = 8  # members
_LONGEST_BRIDGE = 4  # so three bad members in a row are passed over
_MOST_DETOURS = 8  # rounds that are tried for one that does not match the reference


def link_sections(finder: LinkFinder, progress: Progress) -> None:
    """Each to the two before it, and to earlier ones as long as it is not joined to them."""
    order: list[int] = []
    batches = _batches(range(len(finder.members)))
    for number, batch in enumerate(batches):
        step, first = part_of(progress, number, len(batches)), len(order)
        if fresh := [at for at in batch if not _is_linked(finder, at)]:
            finder.prepare([*order[-_LONGEST_BRIDGE:], *fresh])
        order += [at for at in batch if at not in finder.problems]
        for gap in range(1, _LONGEST_BRIDGE + 1):
            requests = []
            for place in range(max(first, gap), len(order)):
                moving, between, fixed = order[place], order[place - 1], order[place - gap]
                if gap == 1 or not finder.are_joined(moving, fixed):
                    requests.append(Request(moving, fixed))
                elif gap == 2:
                    legs = _pose(finder, moving, between), _pose(finder, between, fixed)
                    if legs[0] is not None and legs[1] is not None:
                        requests.append(Request(moving, fixed, legs[0] @ legs[1], is_known=True))
            finder.find(requests, part_of(step, gap - 1, 2) if gap < 3 else _at_end(step))
    large = [part for part in finder.parts() if len(part) > 1]
    for before, after in itertools.combinations(large, 2):
        is_near = sum(before[-1] < part[0] < after[0] for part in large) < 2
        if is_near and before[-1] < after[0] and not finder.are_joined(before[0], after[0]):
            finder.find([Request(after[0], before[-1])], _at_end(progress))


def link_rounds(finder: LinkFinder, reference: int, progress: Progress) -> None:
    others = [at for at in range(len(finder.members)) if at != reference]
    mended = {link.moving for link in finder.links.values() if link.is_mended}
    batches = _batches(others)
    for number, batch in enumerate(batches):
        requests = [Request(at, reference) for at in batch if at not in mended]
        finder.find(requests, part_of(progress, number, len(batches)))
    for index in others:
        ranks = {at: (not finder.are_joined(at, reference), abs(at - index)) for at in others}
        nearest = sorted(ranks.keys() - finder.problems.keys(), key=ranks.__getitem__)
        _bridge(finder, index, reference, nearest[: _MOST_DETOURS + 1], _at_end(progress))


def link_frames(finder: LinkFinder, reference: int, progress: Progress) -> None:
    """To the reference for as long as they match it, and then to a later frame, and so on."""
    orders = range(reference, len(finder.members)), range(reference, -1, -1)
    total, numbers = sum(len(_batches(order[1:])) for order in orders), itertools.count()
    for order in orders:
        anchor, pose = reference, None
        for batch in _batches(order[1:]):
            step = part_of(progress, next(numbers), total)
            requests = [
                Request(at, anchor, _unmoved(finder, at, anchor) if pose is None else pose)
                for at in batch
                if at not in finder.problems and not finder.are_joined(at, reference)
            ]
            if any(frozenset(each[:2]) not in finder.links for each in requests):
                passed = order[: order.index(batch[0])]
                finder.prepare([anchor, *passed[-_LONGEST_BRIDGE:], *batch])
            finder.find(requests, step)
            for index in batch:
                earlier = [at for at in order[: order.index(index)] if at not in finder.problems]
                nearest = earlier[::-1][:_LONGEST_BRIDGE]
                _bridge(finder, index, reference, [anchor, *nearest], _at_end(step))
                for other in (anchor, *nearest):
                    if (found := _pose(finder, index, other)) is not None:
                        anchor, pose = other, found
                        break


def _at_end(progress: Progress) -> Progress:
    """For work that is seldom needed, and must still be open to cancelling."""
    return lambda _: progress(1)


def _bridge(
    finder: LinkFinder, index: int, reference: int, others: Iterable[int], progress: Progress
) -> None:
    for other in others:
        if not finder.are_joined(index, reference) and not finder.are_joined(index, other):
            finder.find([Request(index, other)], progress)


def _batches(indices: Sequence[int]) -> list[Sequence[int]]:
    return [indices[part] for part in spans(len(indices), _BATCH)]


def _is_linked(finder: LinkFinder, index: int) -> bool:
    return any(frozenset((index, index + step)) in finder.links for step in (-1, 1))


def _unmoved(finder: LinkFinder, moving: int, fixed: int) -> Floats | None:
    return same_pixels(finder.members[moving].grid, finder.members[fixed].grid)


def _pose(finder: LinkFinder, moving: int, fixed: int) -> Floats | None:
    """The affine map from fixed to moving, if the two are linked."""
    link = finder.links.get(frozenset((moving, fixed)))
    if link is None or link.landmarks is None:
        return None
    return np.asarray(checked_pairs(link.points_on(fixed), link.points_on(moving)).affine)
