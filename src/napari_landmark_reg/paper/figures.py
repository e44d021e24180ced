"""Draw a comparison as the paper does: error against shape, and the deformed grids."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import NullFormatter

from ..data.units import unit_symbol
from ..project import other_side
from ..support.atomic import PathLike, replacing
from .comparison import Comparison, Row
from .schemes import WITH_AFFINE

_DPI = 100


def curves_figure(comparison: Comparison, width: float) -> Figure:
    """The curves one above the other, `width` pixels wide."""
    figure = _figure(width, width * 1.25)
    _draw_curves(figure, comparison, (2, 1))
    return figure


def grids_figure(comparison: Comparison, width: float) -> Figure:
    figure = _figure(width, width * 1.5)
    _draw_grids(figure, comparison.rows, 3)
    return figure


def save_summary(comparison: Comparison, path: PathLike, title: str = "") -> None:
    """Curves and grids in one PNG."""
    figure = _figure(1200, 880)
    rows = figure.add_gridspec(2, height_ratios=(2, 3))
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    _draw_curves(above, comparison, (1, 2))
    _draw_grids(below, comparison.rows, math.ceil(len(comparison.rows) / 2))
    figure.suptitle(title, parse_math=False)
    with replacing(path) as draft:
        figure.savefig(draft, format="png")


def pixels(figure: Figure, ratio: float = 1.0) -> np.ndarray:
    """The figure as RGBA, with `ratio` device pixels to each of its own."""
    figure.set_dpi(_DPI * ratio)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def _figure(width: float, height: float) -> Figure:
    return Figure((width / _DPI, height / _DPI), _DPI, layout="constrained", facecolor="white")


def _draw_curves(figure: FigureBase, comparison: Comparison, shape: tuple[int, int]) -> None:
    literal = comparison.preset == "paper"
    for axes, symbol in zip(figure.subplots(*shape), ("α", "c"), strict=True):
        for index, row in enumerate(comparison.rows):
            level = row.rmse if literal else row.leave_one_out
            if row.curve and WITH_AFFINE[row.scheme].symbol == symbol:
                axes.plot(*zip(*row.curve, strict=True), ".-", color=f"C{index}", label=row.scheme)
            elif not row.curve and math.isfinite(level):
                axes.axhline(
                    level, linestyle="--", linewidth=1, color=f"C{index}", label=row.scheme
                )
        axes.set_xlabel(symbol if literal else "radius", fontsize=9)
        axes.set_ylabel(
            "grid RMSE" if literal else f"leave-one-out error ({unit_symbol(comparison.unit)})",
            fontsize=9,
            parse_math=False,
        )
        axes.tick_params(which="both", labelsize=8)
        errors = [row.leave_one_out for row in comparison.rows if row.leave_one_out > 0]
        if not literal and errors:
            axes.set_xscale("log")
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.set_ylim(0.85 * min(errors), 1.6 * max(errors))  # wide kernels run off by decades
        if axes.lines:
            axes.legend(fontsize=7, ncols=2)


def _draw_grids(figure: FigureBase, rows: Sequence[Row], columns: int) -> None:
    panels = figure.subplots(math.ceil(len(rows) / columns), columns, squeeze=False).ravel()
    for axes in panels:
        axes.set_axis_off()
    for axes, row in zip(panels, rows, strict=False):
        axes.set_title(f"{row.scheme}\n{row.setting if row.project else 'failed'}", fontsize=8)
        if row.grid is None or row.project is None:
            continue
        grid = row.grid[..., ::-1]
        every = 3 if columns < 5 and len(grid) > 30 else 1  # small panels would be solid colour
        axes.add_collection(
            LineCollection(
                [*grid[::every], *grid.swapaxes(0, 1)[::every]], colors="#1f4e79", linewidths=0.3
            )
        )
        table = row.project.landmarks
        targets = getattr(table, other_side(row.project.fit_from))[table.usable]
        axes.plot(targets[:, -1], targets[:, -2], ".", color="#d1495b", markersize=2)
        axes.set_aspect("equal")
        axes.autoscale_view()
        axes.invert_yaxis()
