"""Plots as a notebook shows them."""

import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def for_notebook(figure: "Figure", dpi: float = 100) -> "Figure":
    """Lets a notebook show the figure even if it has not loaded pyplot."""

    def png() -> bytes:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=dpi, bbox_inches="tight")
        return image.getvalue()

    figure._repr_png_ = png  # type: ignore[attr-defined]
    return figure
