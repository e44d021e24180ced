"""Let a few of a person's pairs carry a whole piece, among hundreds of found ones.

A spline through them alone would sag between them, towards the found pairs round the piece. So
the automatic method also gets helper pairs, wherever on the piece found ones are lacking.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..data.landmarks import dispute_in, firm_rows
from ..project import Project
from ..quality.auto import Auto
from ..transforms.maps.pairs import Pairs


def with_infill(project: Project) -> Pairs:
    """The project's pairs, and then the helpers. Each has the row of the nearest own pair."""
    table, pairs = project.landmarks, project.pairs
    is_disputed = table.overruled.any() or table.unmatched is not None
    if not is_disputed or not isinstance(project.method, Auto) or project.mask is not None:
        return pairs
    if (dispute := dispute_in(table)) is None:
        return pairs
    in_use, clicks = KDTree(table.fixed[table.usable]), KDTree(dispute.own_fixed)
    for own, piece in dispute.pieces:
        sites, step = piece.lattice()
        takes, nearest = piece.contains(sites), clicks.query(sites)[1]
        if table.unmatched is not None and dispute.is_unmatched[own].any():
            takes |= table.unmatched.error_at(sites) > 0
        takes &= own[nearest] & (in_use.query(sites)[0] > step / 2)
        source, target = sites[takes], piece.partners(sites[takes])
        if project.fit_from == "moving":
            source, target = target, source
        pairs = replace(
            pairs,
            source=np.concatenate([pairs.source, source]),
            target=np.concatenate([pairs.target, target * project.target_factor]),
            rows=np.concatenate([pairs.rows, np.flatnonzero(firm_rows(table))[nearest[takes]]]),
            quasi=np.concatenate([pairs.quasi, np.ones(len(source), bool)]),
        )
    return pairs
