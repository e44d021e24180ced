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
    vacated = table.fixed[table.overruled]
    unmatched = vacated[:0] if table.unmatched is None else table.unmatched.fixed
    sites = np.concatenate([vacated, unmatched])
    if not len(sites) or not isinstance(project.method, Auto) or project.mask is not None:
        return pairs
    if (dispute := dispute_in(table)) is None:
        return pairs
    to_pair = KDTree(table.fixed[table.usable]).query(sites)[0]
    is_free = to_pair > 0.5 * np.median(KDTree(sites).query(sites, k=[2])[0])
    is_unmatched = np.arange(len(sites)) >= len(vacated)
    nearest = KDTree(dispute.own_fixed).query(sites)[1]
    for own, piece in dispute.pieces:
        is_on_piece = piece.contains(sites) | (is_unmatched & piece.reaches(sites))
        takes = is_free & own[nearest] & is_on_piece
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
