"""The layers in the user's viewer that show what a search found, and where it failed."""

from collections.abc import Sequence

from napari.layers import Layer

from ...data.landmarks import section_side
from ...support.arrays import Ints
from ..job.inputs import Inputs
from ..layers import outputs, results
from ..layers.landmark_layers import role_of
from ..model.error_colours import COLOURS
from ..support.background import BackgroundWorker

_ROLES = ("unmatched", "found")


class MatchLayers:
    """Unmatched parts are shown unasked; found pairs only if `shows_found`."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._viewer = inputs, inputs.viewer
        self.worker, self.shows_found = BackgroundWorker(), False
        self._shown: dict[str, object] = {}  # what the layer of each role was made from

    def show(self, colour_numbers: Ints, warped: Sequence[Layer]) -> None:
        """The numbers are those of the editor's rows."""
        inputs, table = self._inputs, self._inputs.editor.table
        rows = table.found & table.usable
        if not inputs.has_images or not rows.any():
            self.remove()
            return
        side, origin = (
            section_side(table) or self._side_in_sight(warped),
            outputs.origin_of(inputs.images["fixed"][0]),
        )
        frame, shown = inputs.frames[side], self._shown
        self._shown = {
            "unmatched": (table.unmatched, frame),
            "found": (table, frame, colour_numbers.tobytes()),
        }
        if not self.shows_found:
            self._remove("found")
            del self._shown["found"]
        elif shown.get("found") != self._shown["found"]:
            colours = [COLOURS[number] for number in colour_numbers[rows]]
            self._put(results.found_output(getattr(table, side)[rows], colours, frame, origin))
        if shown.get("unmatched") != self._shown["unmatched"]:  # so one that was deleted stays away
            self.worker.cancel()
            unmatched = (table if side == "fixed" else table.swapped()).unmatched
            if unmatched is None:
                self._remove("unmatched")
            else:
                self.worker.submit(
                    lambda _: results.unmatched_output(unmatched, frame, origin), self._put
                )

    def forget(self, layer: Layer) -> None:
        if role_of(layer) == "found":
            self.shows_found = False

    def raise_to_top(self) -> None:
        layers = self._viewer.layers
        for role in _ROLES:
            if (layer := outputs.find(self._viewer, role)) is not None:
                layers.move(layers.index(layer), len(layers))

    def remove(self) -> None:
        self.worker.cancel()
        self._shown = {}
        for role in _ROLES:
            self._remove(role)

    def _side_in_sight(self, warped: Sequence[Layer]) -> str:
        """Until it is warped, the moving image usually covers the fixed one."""
        images = self._inputs.images
        every = (*images["moving"], *images["fixed"], *warped)
        in_sight = [layer for layer in self._viewer.layers if layer.visible and layer in every]
        return "moving" if in_sight and in_sight[-1] in images["moving"] else "fixed"

    def _put(self, output: outputs.Output) -> None:
        outputs.show(self._viewer, output)

    def _remove(self, role: str) -> None:
        if (layer := outputs.find(self._viewer, role)) is not None:
            outputs.remove(self._viewer, layer)
