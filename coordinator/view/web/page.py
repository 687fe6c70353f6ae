"""The page: one HTML document with its scripts, its styles and a view model inside."""

import base64
import hashlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from string import Template

from ....errors import DeadbeatError

_STATIC = Path(__file__).with_name("static")
_SCRIPTS = (
    "basics",
    "story",
    "charts",
    "paths",
    "curves",
    "traffic",
    "wiring",
    "panels",
    "agents",
    "player",
)


def _plotly() -> str:
    """Only the package's JavaScript is needed, so it is found and not imported."""
    spec = find_spec("plotly")
    if spec is not None and spec.origin is not None:
        path = Path(spec.origin).with_name("package_data") / "plotly.min.js"
        if path.is_file():
            return path.read_text("utf-8")
    raise DeadbeatError("the page needs the package plotly: pip install plotly")


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


@cache
def _parts() -> dict[str, str]:
    library = _plotly()
    ours = "\n".join((_STATIC / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    script = f'"use strict";\n(() => {{\n{ours}\n}})();'
    return {
        "library": library,
        "script": script,
        "style": (_STATIC / "page.css").read_text("utf-8"),
        # Should a name ever be taken for markup, the browser would still run and fetch nothing.
        "policy": f"default-src 'none'; script-src {_digest(library)} {_digest(script)}; "
        "style-src 'unsafe-inline'; img-src data:; connect-src 'self'; base-uri 'none'; "
        "form-action 'none'",
    }


def render_page(model_json: str | None) -> str:
    """With no view model of its own, the page asks its server for one until the run is over."""
    template = Template((_STATIC / "page.html").read_text("utf-8"))
    return template.substitute(_parts(), model=model_json or "null")
