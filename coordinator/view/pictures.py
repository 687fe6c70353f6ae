"""Figures as the bytes of a file: one still, or an animation of the rounds."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context  # pyright: ignore[reportUnknownVariableType]
from PIL import Image

from .figure import draw, drawn_take
from .scene import Scene

_MOST_FRAMES, _MOST_BETWEEN = 40, 6
_FRAME_MS, _ROUND_MS, _END_MS = 70, 350, 2500
_COLOURS = 96


def picture(scene: Scene, format: str, dpi: int = 200) -> bytes:
    # Type 42 fonts are the ones that journals take.
    with warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        return _animation(scene) if format == "gif" else _saved(draw(scene), format, dpi).getvalue()


def _saved(figure: Any, format: str, dpi: int) -> io.BytesIO:
    content = io.BytesIO()
    figure.savefig(content, format=format, dpi=dpi)
    return content


def _animation(scene: Scene) -> bytes:
    last, end = len(drawn_take(scene).rounds) - 1, draw(scene)
    between = min(_MOST_BETWEEN, _MOST_FRAMES // max(last, 1))
    if between:
        moments = np.arange(last * between) / between
    else:
        moments = np.unique(np.linspace(0, last - 1, _MOST_FRAMES).round())

    def frame(figure: Any) -> Image.Image:
        return Image.open(_saved(figure, "png", 100)).convert("RGB")

    # With one palette for all frames, each stores only what has changed.
    palette = frame(end).quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    # The loop opens on the result, for viewers that show only the first frame.
    figures = (end if at == last else draw(scene, at, end) for at in [last, *moments.tolist()])
    frames = [frame(each).quantize(palette=palette, dither=Image.Dither.NONE) for each in figures]
    pauses = [_ROUND_MS if between > 1 and at % 1 == 0 else _FRAME_MS for at in moments]
    content = io.BytesIO()
    frames[0].save(
        content, "GIF", save_all=True, append_images=frames[1:], duration=[_END_MS, *pauses], loop=0
    )
    return content.getvalue()
