"""What a user must be told of a solved series."""

import itertools

import numpy as np

from ..data.units import unit_symbol
from ..matching.pose_choice import WEAK_MATCH
from ..support.errors import counted, listing, rounded
from ..transforms.maps.pairs import is_mirrored
from .links import UNCONFIRMED, Link
from .routes import routes
from .settings import NOUNS
from .solving import Solution

_ROUGH = 0.02  # of the frame's diagonal
_POOR = 3  # times the median link's error, and in pixels


def summary(solution: Solution) -> str:
    placed = len(solution.images) - len(solution.left_out)
    words = f"{placed:,} of {counted(len(solution.images), NOUNS[solution.settings.kind])} placed"
    errors = [link.error for link in _used(solution) if np.isfinite(link.error)]
    if not errors:
        return words
    usual, unit = rounded(float(np.median(errors))), unit_symbol(solution.frame.unit)
    return f"{words}; link error {usual} {unit} (worst {rounded(max(errors))})"


def doubts(solution: Solution) -> list[str]:
    names = [str(image.name) for image in solution.images]
    notes, apart = _breaks(solution, names)
    reasons: dict[str, list[str]] = {}
    for member, reason in solution.left_out.items():
        if member not in apart:
            reasons.setdefault(reason, []).append(names[member])
    notes += [f"Left out: {listing(named, 20)}. {reason}" for reason, named in reasons.items()]
    if solution.reference and solution.settings.reference is None:
        notes.append(f"{names[solution.reference]} is the reference instead.")
    projects = zip(names, solution.projects, strict=True)
    if mirrored := [name for name, each in projects if each and is_mirrored(each.pairs)]:
        notes.append(f"Mirrored, as if mounted face down: {listing(mirrored)}.")

    def titles(links: list[Link]) -> str:
        return listing([f"{names[link.moving]} to {names[link.fixed]}" for link in links], 3)

    if poor := poor_links(solution):
        notes.append(f"These links fit much worse than the others: {titles(poor)}.")
    errors = [link.error for link in _used(solution) if np.isfinite(link.error)]
    frame = solution.frame
    if errors and np.median(errors) > _ROUGH * np.linalg.norm(frame.shape * frame.spacing):
        notes.append("Most links fit only roughly. Check the result, or choose a freer method.")
    near = [link for link in _used(solution) if not _skips_one(link, solution)]
    if partial := [link for link in near if link.landmarks and link.landmarks.unmatched]:
        notes.append(f"A part did not match, and its error is not known, in {titles(partial)}.")
    if clicked := [link for link in near if link.note == UNCONFIRMED]:
        notes.append(f"Only your pairs speak for {titles(clicked)}, so the error may be larger.")
    if weak := [link for link in near if WEAK_MATCH in link.note]:
        notes.append(f"These links match only weakly, so look at them: {titles(weak)}.")
    if symmetric := [link for link in near if "mirror image" in link.note]:
        notes.append(
            f"In {counted(len(symmetric), 'link')} the specimen looks much like its mirror image, "
            "so one that was turned over may go unnoticed."
        )
    return notes


def poor_links(solution: Solution) -> list[Link]:
    links = [link for link in _used(solution) if np.isfinite(link.error)]
    if not links:
        return []
    usual = max(np.median([link.error for link in links]), solution.frame.spacing.min())
    return [link for link in links if link.error > _POOR * usual * (1 + _skips_one(link, solution))]


def _used(solution: Solution) -> list[Link]:
    absent = solution.left_out.keys()
    return [link for link in solution.links if link.landmarks and absent.isdisjoint(link.ends)]


def _skips_one(link: Link, solution: Solution) -> bool:
    """Such a link between sections only backs up the direct ones."""
    between = range(min(link.ends) + 1, max(link.ends))
    return solution.settings.kind == "sections" and any(solution.projects[at] for at in between)


def _breaks(solution: Solution, names: list[str]) -> tuple[list[str], set[int]]:
    """A note if some members are linked among themselves alone; and those members."""
    parts = {at: -1 for at, project in enumerate(solution.projects) if project}
    for member in solution.left_out:
        if member not in parts and (steps := routes(solution.links, member, lambda _: 1)):
            reached = [member, *(step[0] for step in steps)]
            parts |= {} if parts.keys() & set(reached) else dict.fromkeys(reached, member)
    apart = sorted(member for member, part in parts.items() if part >= 0)
    places = [
        f"between {names[before]} and {names[after]}"
        for before, after in itertools.pairwise(sorted(parts))
        if parts[before] != parts[after]
    ]
    note = (
        f"The series falls into {len(set(parts.values()))} parts, {listing(places, 4)}. Left out "
        f"until a link there is mended: {listing([names[member] for member in apart], 3)}."
    )
    return [note] * bool(apart), set(apart)
