"""Callbacks that can all be taken off again."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any


class Connections(ExitStack):
    """`close` undoes every connection, the latest first; the object can then be used again."""

    def on(self, emitter: Any, callback: Callable[..., Any]) -> None:
        emitter.connect(callback)
        self.callback(emitter.disconnect, callback)

    def bind_key(self, owner: Any, key: str, action: Callable[[], None]) -> None:
        """Whatever the key did before comes back afterwards."""

        def pressed(owner: Any) -> None:
            action()

        before = dict(owner.keymap)
        owner.bind_key(key, pressed, overwrite=True)
        binding = next(binding for binding, function in owner.keymap.items() if function is pressed)

        def restore() -> None:
            if owner.keymap.get(binding) is pressed:
                owner.bind_key(binding, before.get(binding), overwrite=True)

        self.callback(restore)
