"""The look that all pictures share: square panels of one size, on a grid."""

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# In inches, a panel with its labels, and the room for a colour bar.
_PANEL, _BAR = 3.0, 0.8
_MOST_COLUMNS = 3
_SCREEN_DPI = 100
_STYLE: Any = {
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "axes.titlesize": "medium",
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.w_pad": 0.06,
    "legend.fontsize": "small",
    "legend.edgecolor": "none",
    # Journals refuse the Type 3 fonts that are the default.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
}


def style() -> Any:
    """A context, or a decorator, in which figures are made and saved."""
    return rc_context(_STYLE)


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(data := BytesIO(), format="png", dpi=_SCREEN_DPI, bbox_inches="tight")
        return data.getvalue()


def panel_grid(rows: int, columns: int, bars: int = 0) -> tuple[Picture, np.ndarray]:
    """A figure and its (rows, columns) panels, with room beside them for so many colour bars."""
    size = (_PANEL * columns + _BAR * bars + 0.3, _PANEL * rows + 0.2)
    figure = Picture(figsize=size, layout="compressed")
    return figure, figure.subplots(rows, columns, squeeze=False, subplot_kw={"box_aspect": 1})


def wrapped_panels(count: int, bars: int = 0) -> tuple[Picture, list[Axes]]:
    """So many panels, in rows that are as evenly filled as they can be."""
    figure, grid = panel_grid(*grid_shape(count), bars)
    for unused in grid.flat[count:]:
        unused.remove()
    return figure, list(grid.flat[:count])


def grid_shape(count: int) -> tuple[int, int]:
    """The rows and the columns for so many panels."""
    rows = -(-count // _MOST_COLUMNS)
    return rows, -(-count // rows)


def colour_bar(panels: Any, label: str) -> Any:
    """One bar beside some maps, whose scale grows to hold them all."""
    images = [axes.images[0] for axes in panels]
    ends = np.array([image.get_clim() for image in images])
    for image in images:
        image.set_clim(ends.min(), ends.max())
    rows = len({axes.get_subplotspec().rowspan for axes in panels})
    return panels[0].figure.colorbar(
        images[0], ax=list(panels), label=label, aspect=20 * rows, ticks=MaxNLocator(5), pad=0.02
    )
