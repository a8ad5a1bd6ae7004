"""The progress bar of `pqnet measure` and `pqnet agent`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from numba.core import event

from pqnet.cli.common import progress


@dataclass
class _OnCompile(event.Listener):
    announce: Callable[[], None]

    def on_start(self, _: event.Event) -> None:
        self.announce()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def measuring(seconds: float) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the seconds of each block. The bar says when a first run compiles."""
    with progress() as bar:
        task = bar.add_task("Measuring", total=seconds)
        listener = _OnCompile(lambda: bar.update(task, description="Compiling the meter for later runs"))
        with event.install_listener("numba:compile", listener):
            yield lambda done: bar.update(task, advance=done, description="Measuring")
