"""What a page is made of, and how it becomes HTML. All text is escaped by the template."""

import base64
import io
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

_DOTS_PER_INCH = 150
_PIXELS_PER_INCH = 92  # On the page, where every figure then has text of one size.


@dataclass(frozen=True)
class Text:
    """A paragraph: "prose", a "warning" from the analysis, or why something is "missing"."""

    text: str
    kind: str = "prose"


@dataclass(frozen=True)
class Figure:
    """A PNG in base 64, with its size on the page in pixels."""

    png: str
    width: int
    height: int
    caption: str
    kind: str = "figure"

    @classmethod
    def of(cls, ax: Any, caption: str) -> Self:
        """Draw the figure that holds ``ax``, and close it."""
        figure, file = np.ravel(ax)[0].figure, io.BytesIO()
        figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        plt.close(figure)
        width, height = (round(side * _PIXELS_PER_INCH) for side in figure.get_size_inches())
        return cls(base64.b64encode(file.getvalue()).decode(), width, height, caption)


@dataclass(frozen=True)
class Table:
    """Rows of text, of which the first ``labels`` columns are headings."""

    header: list[str]
    rows: list[list[str]]
    caption: str = ""
    labels: int = 1
    best: set[tuple[int, int]] = field(default_factory=set)
    """The row and column of each cell to set in bold."""
    folded: bool = False
    kind: str = "table"


@dataclass(frozen=True)
class Headline:
    """A figure for the top of the page."""

    value: str
    meaning: str


@dataclass(frozen=True)
class Saved:
    """A result to write beside the page."""

    name: str
    data: xr.Dataset | xr.DataArray


Block: TypeAlias = Text | Figure | Table | Headline | Saved


def render(**content: Any) -> str:
    """Fill in the page's template."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("xdrift.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(**content)


def number(value: Any, pattern: str = ".3f") -> str:
    """A number with a true minus sign, or a dash if there is none."""
    return format(float(value), pattern).replace("-", "−") if np.isfinite(value) else "–"


def rounded(value: Any) -> str:
    """A number to three significant figures, without an exponent unless it is tiny."""
    return number(float(f"{float(value):.3g}"), ",.10g")
