"""Text that is cheap to draw again and again. Laying out plain text took most of a frame's time."""

import functools

import numpy as np
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D


class Lettering(Text):
    """Ordinary text in a still picture; once animated, remembered outlines."""

    def draw(self, renderer: RendererBase) -> None:
        if not self.get_animated():
            super().draw(renderer)
        elif self.get_visible() and self.get_text():
            centred = self.get_horizontalalignment() == "center"
            x, y = self.get_transform().transform(self.get_position())
            scale = renderer.points_to_pixels(float(self.get_fontsize()))
            place = Affine2D().scale(scale).translate(x, y)  # type: ignore[arg-type]
            pen = renderer.new_gc()
            pen.set_linewidth(0)
            pen.set_snap(False)
            outline = (_centred if centred else _spelt_out)(self.get_text())
            renderer.draw_path(pen, outline, place, to_rgba(self.get_color()))


@functools.lru_cache(maxsize=64)
def _centred(text: str) -> Path:
    path = TextPath((0, 0), text, size=1)
    box = path.get_extents()
    return path.transformed(Affine2D().translate(-(box.x0 + box.x1) / 2, -(box.y0 + box.y1) / 2))


def _spelt_out(text: str) -> Path:
    """A line that changes every frame, from remembered letters."""
    letters, x = [], 0.0
    for outline, advance in map(_letter, text):
        letters.append(Path(outline.vertices + np.array([x, 0]), outline.codes))
        x += advance
    return Path.make_compound_path(*letters)


@functools.cache
def _letter(letter: str) -> tuple[Path, float]:
    """A letter's outline, and how far it pushes the next."""
    with_it, without = (TextPath((0, 0), f"|{s}|", size=1).get_extents() for s in (letter, ""))
    outline = Path(np.empty((0, 2))) if letter == " " else TextPath((0, 0), letter, size=1)
    return outline, with_it.width - without.width
