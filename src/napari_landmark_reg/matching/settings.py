"""The constants of matching, for images and for volumes. Sizes are pixels along a side.

Counts and sizes trade time for detail. The rest gave the least error on seven stain pairs and a
lung CT; docs/finding-pairs.md has the results on others.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    overview_pixels: float  # in all: about a second's work; finer detail is matched in windows
    search_size: int  # of the thumbnails on which every turn and scale is tried
    first_size: int  # at which poses are tried
    poses: int  # that the search passes on
    cell: int
    radius: int  # of the shifts that are tried: half a cell, so that levels overlap
    window: float  # in cells: the sigma over which scores are pooled
    stiffness: float  # the narrowest bend, in cells
    caution: float  # the weight, against a typical match, of leaving the map as it is
    reach: int  # of the surroundings that a pixel is compared with
    softness: float  # the lower, the more faint structure counts beside strong
    trust_window: float  # in cells: the sigma within which a cell is judged
    fine_window: int  # at full resolution; it holds a few nuclei
    fine_radius: int  # what is left after the level before, with a margin
    fine_steps: tuple[float, float]  # the least gain in detail that repays windows, and the most
    most_windows: int  # a spline through more takes over ten seconds to fit and assess
    even_pairs: int
    error_factor: float  # of `trust.uncertainty`: makes it meet the error at real landmarks
    # Of that, between alike images. They differ by noise, which averages out over a large window.
    alike_error_share: float


SETTINGS = {
    2: Settings(
        overview_pixels=1.1e6,
        search_size=56,
        first_size=88,
        poses=14,
        cell=8,
        radius=4,
        window=0.8,
        stiffness=0.75,
        caution=2.0,
        reach=10,
        softness=1.0,
        trust_window=1.5,
        fine_window=56,
        fine_radius=5,
        fine_steps=(1.4, 7),
        most_windows=5000,
        even_pairs=900,
        error_factor=1.3,
        alike_error_share=0.5,
    ),
    3: Settings(
        overview_pixels=1.2e6,
        search_size=22,
        first_size=28,
        poses=4,
        cell=4,
        radius=2,
        window=0.6,
        stiffness=0.5,
        caution=0.3,
        reach=3,
        softness=0.15,
        trust_window=1.2,
        fine_window=20,
        fine_radius=3,
        fine_steps=(3, 4),
        most_windows=200,
        even_pairs=3000,
        error_factor=0.45,
        alike_error_share=1.0,
    ),
}
