"""A volume's tilted slice, sampled at screen resolution off the GUI thread."""

from psygnal import Signal

from ..support import warmup
from ..support.background import BackgroundWorker
from .canvas import Canvas
from .preview import PreviewFrame


class TiltedSlice:
    """Views that are overtaken before they start are dropped."""

    drawn = Signal(object)  # a frame, or None

    def __init__(self, canvas: Canvas) -> None:
        self._canvas, self.worker = canvas, BackgroundWorker(warmup.at_hand)
        canvas.changed.connect(self._refresh)

    def _refresh(self) -> None:
        view = self._canvas.view
        if view is None or not view.is_tilted or (grid := view.screen_grid()) is None:
            self.worker.cancel()
            self.drawn.emit(None)
            return
        picture = self._canvas.picture()
        self.worker.submit(
            lambda _: PreviewFrame(grid, picture.cut(grid)), self.drawn.emit, interrupt=False
        )
