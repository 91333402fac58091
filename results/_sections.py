"""A section of a report, and figures in the report's style."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MODEL, DATA, REFERENCE, MUTED = "#2f6db5", "#1c1c1c", "#d9622b", "#8a8f98"
MOST_PANELS = 12
_DPI = 120
_MARGINS = 0.9, 0.55, 0.3, 0.3  # Inches: left, bottom, right, top.
_STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # Left unset, each title is placed by measuring all of its axes' labels.
    "font.size": 9.5,
    "legend.frameon": False,
}


@dataclass
class Section:
    """A heading with any of: text, whose paragraphs are split by blank lines; a figure; a table."""

    title: str
    text: str = ""
    figure: "Figure | bytes | None" = None
    table: pd.DataFrame | None = None

    @property
    def png(self) -> bytes | None:
        if self.figure is not None and not isinstance(self.figure, bytes):
            self.figure, missing = _draw(self.figure)
            if missing:
                self.text += (
                    f"\n\nNo installed font has {' '.join(missing[:20])}, so the figure shows boxes in their place. "
                    "Install one that does, such as Noto Sans CJK, and run `hearthfit report` on this folder."
                )
        return self.figure


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


@cache
def _figure_class() -> Any:
    from matplotlib.figure import Figure

    class ShownFigure(Figure):
        """Shows itself in a notebook, without pyplot."""

        def _repr_png_(self) -> bytes:
            return _draw(self)[0]

    return ShownFigure


def new_figure(
    rows: int = 1, columns: int = 1, *, width: float = 9, height: float | None = None, **options: Any
) -> Any:
    """A figure, sized in inches, and a two-dimensional array of its axes. `options` go to `Figure.subplots`."""
    with _styled():
        figure = _figure_class()(figsize=(width, height or 0.5 + 2.5 * rows), layout="constrained")
        return figure, figure.subplots(rows, columns, squeeze=False, **options)


def panels(count: int, most_columns: int = 3) -> Any:
    """A figure and a flat list of exactly `count` axes."""
    columns = min(count, most_columns)
    figure, axes = new_figure(-(-count // columns), columns, width=9 if count > 1 else 6)
    for unused in axes.flat[count:]:
        unused.remove()
    return figure, list(axes.flat[:count])


def fixed_grid_figure(
    cells: Sequence[tuple[int, int]], *, width: float, height: float, gap: tuple[float, float]
) -> Any:
    """A figure with axes at these (row, column) cells, by cell, with set margins and `gap` inches between them.

    Fitting the margins to the labels, as `new_figure` does, takes most of the time to draw a large grid.
    """
    (left, bottom, right, top), found = _MARGINS, {}
    rows, columns = (max(places) + 1 for places in zip(*cells, strict=True))
    across, down = (width - left - right + gap[0]) / columns, (height - bottom - top + gap[1]) / rows
    with _styled():
        figure = _figure_class()(figsize=(width, height))
        for row, column in cells:
            x, y = left + column * across, bottom + (rows - 1 - row) * down
            box = x / width, y / height, (across - gap[0]) / width, (down - gap[1]) / height
            found[row, column] = figure.add_axes(box)
    return figure, found


def legend_above(figure: "Figure", handles: Any, texts: Any) -> None:
    figure.legend(handles, texts, loc="outside upper right", ncols=4, fontsize=9, frameon=False)


def say_left_out(figure: "Figure", shown: int, total: int, things: str, file: str) -> None:
    """Say under a figure how much it had no room for."""
    if shown < total:
        said = (
            f"{figure.get_supxlabel()} Only {shown} of the {total} {things} are drawn; {file} has them all."
        )
        figure.supxlabel(said.strip(), fontsize=9, color=DATA, style="italic")


def label(text: object) -> str:
    """A user's name for something, kept from being read as mathematics."""
    return str(text)[:60].replace("$", r"\$")


def _draw(figure: "Figure") -> tuple[bytes, list[str]]:
    """The picture, and the characters that no installed font has."""
    from matplotlib.text import Text

    png, missing = _rendered(figure)
    if fonts := _fonts_with("".join(missing)):
        for text in figure.findobj(Text):
            text.set_fontfamily([*text.get_fontfamily(), *fonts])
        png, missing = _rendered(figure)
    return png, missing


def _rendered(figure: "Figure") -> tuple[bytes, list[str]]:
    """Draws once, where `savefig` would draw a figure with a layout twice."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.image import imsave

    buffer, before, dpi = io.BytesIO(), figure.canvas, figure.dpi
    with _styled(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        canvas: Any = FigureCanvasAgg(figure)
        figure.set_dpi(_DPI)
        try:
            canvas.draw()
            options: Any = {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}}
            imsave(buffer, canvas.buffer_rgba(), format="png", dpi=_DPI, **options)
        finally:
            figure.set_dpi(dpi)
            figure.set_canvas(before)
    codes = (re.match(r"Glyph (\d+) ", str(each.message)) for each in caught)
    return buffer.getvalue(), sorted({chr(int(code[1])) for code in codes if code})


@cache
def _fonts_with(characters: str) -> list[str]:
    """Families that cover them. The system is searched, since matplotlib's own list misses newer fonts."""
    from matplotlib import font_manager

    wanted, families = set(map(ord, characters)), []
    for path in sorted(font_manager.findSystemFonts()) if wanted else ():
        with contextlib.suppress(OSError, RuntimeError):  # A font that FreeType cannot read or scale.
            font = font_manager.get_font(path)
            if wanted and font.scalable and (found := wanted.intersection(font.get_charmap())):
                font_manager.fontManager.addfont(path)
                families.append(font.family_name)
                wanted -= found
    return families
