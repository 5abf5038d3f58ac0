"""Blocks as one HTML file that needs nothing outside itself."""

import base64
import io
import re
import warnings
from importlib.resources import files
from typing import Any

from bayes_sfa.reporting.blocks import Block, Blocks, Folded, Picture

_LONG_TABLE = 14  # rows above which a printed table may run over a page


def _image(figure: Any) -> str:
    """A figure as base-64 SVG. Its text is left for the browser to draw, which has fonts for every script."""
    from matplotlib import rc_context

    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayes-sfa"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font", UserWarning)
        figure.savefig(image, format="svg", dpi=160, metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()


def _pieces(text: str) -> list[str]:
    """Plain text and subscripts in turn."""
    return re.split(r"_\{(.*?)\}", text)


def drawn(block: Block) -> Block:
    """With each figure turned into its image, and each fold read."""
    if isinstance(block, Picture):
        return Picture(block.caption, _image(block.figure))
    if isinstance(block, Folded):
        return Folded(block.summary, [drawn(inner) for inner in block.blocks])
    return block


def as_drawn(blocks: Blocks) -> list[Block]:
    return [drawn(block) for block in blocks]


def render(**parts: Any) -> str:
    """Every value is escaped, so that a user's text stays text."""
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "pieces": _pieces}
    template = files(__package__).joinpath("report.html.j2").read_text("utf-8")
    return environment.from_string(template).render(long_table=_LONG_TABLE, **parts)
