"""A document as one HTML page that needs no other file, with its figures and tables saved beside it."""

import warnings
from base64 import b64encode
from collections.abc import Mapping, Sequence
from pathlib import Path

import matplotlib

from supplypact.output import staging, writing
from supplypact.progress import track
from supplypact.report.document import Figure, ReportTable, Section
from supplypact.report.formats import write_table
from supplypact.report.pages.markup import render

PAGE = "report.html"


def write_page(
    folder: Path,
    summary: Sequence[Section],
    details: Sequence[Section],
    beside: Mapping[str, str | ReportTable],
    notice: str = "",
    footer: str = "",
) -> Path:
    """Write the page, and the files ``beside`` it. Nothing in the folder changes until all are ready."""
    blocks = [block for section in (*summary, *details) for block in section.blocks]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with staging(folder) as scratch:
            (scratch / "tables").mkdir()
            tables = {f"tables/{block.name}.csv": block for block in blocks if isinstance(block, ReportTable)}
            for name, content in {**tables, **beside}.items():
                (scratch / name).parent.mkdir(exist_ok=True)
                if isinstance(content, ReportTable):
                    write_table(content.frame, scratch / name)
                else:
                    (scratch / name).write_text(content, encoding="utf-8")
            images = save_figures([block for block in blocks if isinstance(block, Figure)], scratch / "figures")
            page = render("page.html", summary=summary, details=details, footer=footer, notice=notice, images=images)
            (scratch / PAGE).write_text(page, encoding="utf-8")
            ready = sorted((path for path in scratch.rglob("*") if path.is_file()), key=lambda path: path.name == PAGE)
            for path in ready:
                (folder / path.relative_to(scratch)).parent.mkdir(exist_ok=True)
            for path in ready:
                path.replace(folder / path.relative_to(scratch))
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
