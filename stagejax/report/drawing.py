"""Boxes, words and images, saved as PNG or SVG.

A night's picture is drawn on every `predict` and thousands of times in a large report. Matplotlib
would take longer to import than this takes to draw ten of them.
"""

import base64
import dataclasses
import functools
import html
import importlib.util
import io
import pathlib
from collections.abc import Iterable

from PIL import Image, ImageDraw, ImageFont

from stagejax.report.style import INK

Box = tuple[float, float, float, float]
"""Left, top, width and height."""

_PNG_SCALE = 1.5
_PILLOW_ANCHORS = {"start": "ls", "middle": "ms", "end": "rs"}


@dataclasses.dataclass(frozen=True)
class _Boxes:
    boxes: list[Box]
    colour: str


@dataclasses.dataclass(frozen=True)
class _Words:
    x: float
    baseline: float
    text: str
    size: int
    colour: str
    anchor: str


@dataclasses.dataclass(frozen=True)
class _Picture:
    box: Box
    image: Image.Image
    thin: bool


class Drawing:
    """Later marks cover earlier ones. The origin is at the top left."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self._marks: list[_Boxes | _Words | _Picture] = []

    def boxes(self, boxes: Iterable[Box], colour: str) -> None:
        self._marks.append(_Boxes(list(boxes), colour))

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: int = 12,
        colour: str = INK,
        anchor: str = "start",
    ) -> None:
        """One line, whose middle is at `y` and whose "start", "middle" or "end" is at `x`."""
        self._marks.append(_Words(x, y + 0.35 * size, text, size, colour, anchor))

    def image(self, box: Box, image: Image.Image, *, thin: bool = False) -> None:
        """An image of `thin` lines is never shrunk, which would break them."""
        self._marks.append(_Picture(box, image, thin))

    def png(self) -> bytes:
        page = Image.new("RGB", _pixels((0, 0, self.width, self.height))[2:], "white")
        pen = ImageDraw.Draw(page)
        for mark in self._marks:
            if isinstance(mark, _Boxes):
                for box in mark.boxes:
                    page.paste(mark.colour, _pixels(box))
            elif isinstance(mark, _Words):
                place = (mark.x * _PNG_SCALE, mark.baseline * _PNG_SCALE)
                font = _font(round(mark.size * _PNG_SCALE))
                pen.text(place, mark.text, mark.colour, font, _PILLOW_ANCHORS[mark.anchor])
            else:
                left, top, right, bottom = _pixels(mark.box)
                size = (right - left, bottom - top)
                page.paste(
                    mark.image.convert("RGB").resize(size, Image.Resampling.BOX), (left, top)
                )
        return _encode(page, "png", compress_level=1)

    def svg(self, shrink: int = 1) -> str:
        """With `shrink`, an image has at most one pixel for that many units of width."""
        parts = [
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{self.width}" height="{self.height}" '
            f'viewBox="0 0 {self.width} {self.height}" '
            'font-family="DejaVu Sans,Verdana,sans-serif">'
            '<rect width="100%" height="100%" fill="white"/>'
        ]
        for mark in self._marks:
            if isinstance(mark, _Boxes):
                path = "".join(
                    f"M{x:.5g} {y:.4g}h{w:.4g}v{h:.4g}h{-w:.4g}z" for x, y, w, h in mark.boxes
                )
                parts.append(f'<path fill="{mark.colour}" d="{path}"/>')
            elif isinstance(mark, _Words):
                parts.append(
                    f'<text x="{mark.x:.1f}" y="{mark.baseline:.1f}" font-size="{mark.size}" '
                    f'fill="{mark.colour}" text-anchor="{mark.anchor}">'
                    f"{html.escape(mark.text)}</text>"
                )
            else:
                # Flat colours pack best as PNG, and a spectrogram's noise as JPEG.
                kind = "png" if mark.image.mode == "P" else "jpeg"
                x, y, w, h = mark.box
                image = mark.image
                if shrink > 1 and not mark.thin:
                    size = min(image.width, int(w / shrink)), min(image.height, int(2 * h / shrink))
                    image = image.resize(size, Image.Resampling.BOX)
                data = base64.b64encode(_encode(image, kind)).decode()
                parts.append(
                    f'<image x="{x}" y="{y}" width="{w}" height="{h}" preserveAspectRatio="none" '
                    f'href="data:image/{kind};base64,{data}"/>'
                )
        return "\n".join([*parts, "</svg>\n"])


def _pixels(box: Box) -> tuple[int, int, int, int]:
    """Left, top, right and bottom; at least a pixel each way, so that one epoch stays visible."""
    x, y, width, height = box
    left, top = round(x * _PNG_SCALE), round(y * _PNG_SCALE)
    right, bottom = round((x + width) * _PNG_SCALE), round((y + height) * _PNG_SCALE)
    return left, top, max(right, left + 1), max(bottom, top + 1)


def _encode(image: Image.Image, kind: str, **options: int) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


@functools.cache
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """The font of the other figures, found without importing Matplotlib."""
    package = importlib.util.find_spec("matplotlib")
    path = (
        pathlib.Path(str(package and package.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    )
    if not path.exists():  # some distributions unbundle it
        return ImageFont.load_default(size)
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)
