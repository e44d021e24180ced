"""Compare the warped image with the fixed one in the user's viewer, and put all back after."""

from functools import partial

from napari.layers import Labels, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..job.inputs import Inputs
from ..layers import outputs
from ..layers.checkered import twin_output
from ..layers.landmark_layers import role_of
from ..layers.layer_pictures import shown_channels
from ..layers.sections import look_at_section
from ..support.background import debounced
from .apply import ApplyCommands

MODES = ("checkerboard", "flicker")
_FLICKER = 600  # ms


class Comparing:
    """It shows twins of the layers, so that hiding is all that happens to the user's own."""

    changed = Signal()

    def __init__(self, inputs: Inputs, actions: ApplyCommands) -> None:
        self._inputs, self._actions, self._viewer = inputs, actions, inputs.viewer
        self.mode = MODES[0]
        self._twins: list[list[Layer]] = []  # of the fixed image, and of the warped one
        self._hidden: list[Layer] = []
        self._selected: list[Layer] = []
        self._had_grid = False
        self._flicker = QTimer()
        self._flicker.setInterval(_FLICKER)
        self._flicker.timeout.connect(self._flip)
        # The layer list must not be changed from within its own events.
        self.stopping = debounced(self.stop, 0)

    @property
    def is_on(self) -> bool:
        return bool(self._twins)

    @property
    def showing(self) -> str:
        """In a flicker, which image it is just now."""
        if not self._flicker.isActive():
            return ""
        return "fixed" if self._twins[0][0].visible else "warped"

    def start(self) -> None:
        """Applies first, if there is no warped image of the pairs as they are."""
        may_be_painted = isinstance(
            self._inputs.images.get(self._inputs.sides[0], [None])[0], Labels
        )
        if self._actions.current_result() and not may_be_painted:
            self._show()
        else:
            self._actions.apply(then=self._show)

    def set_mode(self, mode: str) -> None:
        self.mode = mode
        if self.is_on:
            self.start()

    def stop(self) -> None:
        twins, self._twins = self._twins, []
        self._flicker.stop()
        self.stopping.stop()
        if not twins:
            return
        for layer in self._hidden:
            layer.visible = True
        for twin in (*twins[0], *twins[1]):
            outputs.remove(self._viewer, twin)
        self._viewer.layers.selection = [
            each for each in self._selected if each in self._viewer.layers
        ]
        self._viewer.canvas.grid.enabled = self._had_grid
        self._hidden, self._selected = [], []
        self.changed.emit()

    def forget(self, layer: Layer) -> None:
        if role_of(layer) == "compared":
            self.stopping.start()

    def _show(self) -> None:
        self.stop()
        viewer, warped = self._viewer, self._actions.result_layers()
        if not warped:  # the job was changed while it warped
            return
        frames, is_board = self._inputs.frames, self.mode == "checkerboard"
        moved, onto = self._inputs.sides
        sides = zip((self._inputs.images[onto], warped), (onto, moved), strict=True)
        made, ndim = partial(twin_output, board=frames[onto].geometry), len(frames[onto].axes)
        self._twins = [
            [
                made(layer, frames[side].axes[-ndim:], parity=number if is_board else None).create()
                for layer in shown_channels(layers)
            ]
            for number, (layers, side) in enumerate(sides)
        ]
        self._selected, self._had_grid = list(viewer.layers.selection), viewer.canvas.grid.enabled
        self._hidden = [layer for layer in viewer.layers if layer.visible]
        for layer in self._hidden:
            layer.visible = False
        viewer.canvas.grid.enabled = False
        for twin in self._twins[0]:
            twin.visible = is_board
        viewer.layers.extend([*self._twins[0], *self._twins[1]])
        if self._inputs.project.section_side is not None and viewer.dims.ndisplay == 3:
            look_at_section(viewer, frames[onto])
        if not is_board:
            self._flicker.start()
        self.changed.emit()

    def _flip(self) -> None:
        was_fixed = self.showing == "fixed"
        for twins, is_visible in zip(self._twins, (not was_fixed, was_fixed), strict=True):
            for twin in twins:
                twin.visible = is_visible
        self.changed.emit()
