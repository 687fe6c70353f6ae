"""A finished run as a file to look at, or as the output of a notebook's cell."""

import base64
from html import escape
from pathlib import Path

from ..files import check_target, writing
from ..verdict import Verdict
from .page import render_page
from .scene import make_scene

FORMATS = ("html", "png", "svg", "pdf", "gif")


def write_report(
    verdict: Verdict, path: Path, *, call: int | None = None, force: bool = False
) -> None:
    format = check_target(path, FORMATS, force)
    scene = make_scene(verdict, call=call, alone=format != "html")
    if format == "html":
        content = render_page(scene.to_json()).encode()
    else:
        from .pictures import picture

        content = picture(scene, format)
    with writing(path, force) as file:
        file.write(content)


def _text(text: str) -> str:
    """Notebooks take what stands between dollar signs for TeX, unless an element divides it."""
    return escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def summary_html(verdict: Verdict) -> str:
    """No script and few bytes, so that it shows wherever a notebook does."""
    from .pictures import picture

    scene = make_scene(verdict, alone=True)
    if scene.takes and scene.takes[0].coordinates:
        image = base64.b64encode(picture(scene, "png", 110)).decode()
        top = f'<img src="data:image/png;base64,{image}" alt="{escape(scene.headline)}">'
    else:
        top = f"<p><b>{_text(scene.headline)}</b></p>"
    rows = (
        "".join(f"<{tag}>{_text(text)}</{tag}>" for text in texts)
        for tag, texts in (("th", scene.figures), ("td", scene.figures.values()))
    )
    remarks = "".join(f"<li>{_text(text)}</li>" for text in (*scene.problems, *scene.notes))
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<div>{top}<table>{table}</table>{remarks and f'<ul>{remarks}</ul>'}</div>"


class Page:
    """The interactive page, which shows itself as the value of a notebook's cell."""

    def __init__(self, verdict: Verdict, call: int | None, height: int) -> None:
        self.html = render_page(make_scene(verdict, call=call).to_json())
        self._height = int(height)

    def _repr_html_(self) -> str:
        # The sandbox keeps the page and the notebook out of each other's reach.
        source = self.html.replace("&", "&amp;").replace('"', "&quot;")
        style = f"width:100%;height:{self._height}px;border:0"
        frame = f'title="deadbeat" sandbox="allow-scripts" style="{style}"'
        return f'<iframe {frame} srcdoc="{source}"></iframe>'

    def __repr__(self) -> str:
        return "<a page for a notebook; elsewhere, use run.report('run.html')>"
