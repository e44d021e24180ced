"""The constants of matching, for images and for volumes. Sizes are pixels along a side."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    overview_pixels: float  # in all; finer detail is matched in windows
    search_size: int
    first_size: int  # at which starts are tried
    starts: int
    cell: int
    radius: int  # of the shifts that are tried
    window: float  # in cells
    stiffness: float  # the narrowest bend, in cells
    caution: float  # the weight, against a typical match, of leaving the map as it is
    reach: int  # of the surroundings that a pixel is compared with
    softness: float  # the lower, the more faint structure counts beside strong
    fine_window: int
    most_pairs: int
    error_factor: float  # see `Comparison.uncertainty`


SETTINGS = {
    2: Settings(
        overview_pixels=1.1e6,
        search_size=56,
        first_size=88,
        starts=14,
        cell=8,
        radius=4,
        window=0.8,
        stiffness=0.75,
        caution=2.0,
        reach=10,
        softness=1.0,
        fine_window=64,
        most_pairs=900,
        error_factor=1.3,
    ),
    3: Settings(
        overview_pixels=1.2e6,
        search_size=22,
        first_size=28,
        starts=4,
        cell=4,
        radius=2,
        window=0.6,
        stiffness=0.5,
        caution=0.3,
        reach=3,
        softness=0.15,
        fine_window=24,
        most_pairs=3000,
        error_factor=0.45,
    ),
}
