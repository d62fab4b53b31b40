"""Refresh docs/figures: the README's map, and the notebook outputs that are tagged figure:NAME."""

import base64
from pathlib import Path

import nbformat

import xdrift

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"

FIGURES.mkdir(exist_ok=True)
axes = xdrift.plot.map(xdrift.tutorial.global_model().diffusivity())
axes.figure.savefig(FIGURES / "diffusivity.png", dpi=120, bbox_inches="tight")

for path in ROOT.glob("notebooks/*.ipynb"):
    for cell in nbformat.read(path, as_version=4).cells:
        for tag in cell.metadata.get("tags", ()):
            if tag.startswith("figure:"):
                (picture,) = (
                    o.data["image/jpeg"] for o in cell.outputs if "image/jpeg" in o.get("data", ())
                )
                (FIGURES / f"{tag.removeprefix('figure:')}.jpg").write_bytes(
                    base64.b64decode(picture)
                )
