"""A document as one HTML page that needs no other file, with its figures and tables saved beside it."""

import json
import warnings
from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib

from supplypact.output import move_in, staging
from supplypact.progress import track
from supplypact.report.document import Figure, ReportTable, Section
from supplypact.report.formats import Content, write_files
from supplypact.report.pages.earlier_files import PAGE, EarlierFiles
from supplypact.report.pages.markup import render


def write_page(
    folder: Path,
    summary: Sequence[Section],
    details: Sequence[Section],
    beside: Mapping[str, Content],
    notice: str = "",
    footer: str = "",
    tone: str = "",
) -> Path:
    """Write the page and the files ``beside`` it, all or none, and give its path. The ``tone`` is any advice."""
    blocks = [block for section in (*summary, *details) for block in section.blocks]
    tables = {f"tables/{block.name}.csv": block for block in blocks if isinstance(block, ReportTable)}
    with staging(folder) as staged:
        write_files({**tables, **beside}, staged)
        images = save_figures([block for block in blocks if isinstance(block, Figure)], staged / "figures")
        earlier = EarlierFiles(folder, staged)
        parts = {"summary": summary, "details": details, "footer": footer, "notice": notice, "images": images}
        write_files({PAGE: render("page.html", files=json.dumps(earlier.listed), tone=tone, **parts)}, staged)
        move_in(staged, folder, earlier.stale, earlier.kept)
    earlier.tell()
    return folder / PAGE


def save_figures(figures: Sequence[Figure], folder: Path) -> dict[str, str]:
    """Save each as SVG and PNG, and give the SVGs in base 64."""
    folder.mkdir(exist_ok=True)
    images = {}
    # The SVG keeps text as text, so a browser shows letters that matplotlib's own font lacks.
    style = {"svg.hashsalt": "supplypact", "svg.fonttype": "none", "font.family": "sans-serif", "text.usetex": False}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        for figure in track(figures, "Drawing", len(figures)):
            drawn, svg = figure.draw(), folder / f"{figure.name}.svg"
            drawn.savefig(svg, metadata={"Date": None})
            drawn.set_layout_engine("none")
            drawn.savefig(svg.with_suffix(".png"), dpi=min(150, 30_000 / drawn.get_figheight()))
            images[figure.name] = b64encode(svg.read_bytes()).decode()
    return images
