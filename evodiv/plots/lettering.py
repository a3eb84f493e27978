"""Text that is cheap to draw again and again. Laying out plain text took most of a frame's time."""

import functools

from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_rgba
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D


class Lettering(Text):
    """Ordinary text in a still picture; once animated, a remembered outline on its baseline."""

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
            outline = _outline(self.get_text(), centred)
            renderer.draw_path(pen, outline, place, to_rgba(self.get_color()))


@functools.lru_cache(maxsize=64)
def _outline(text: str, centred: bool) -> Path:
    path = TextPath((0, 0), text, size=1)
    if not centred:
        return path
    box = path.get_extents()
    return path.transformed(Affine2D().translate(*-(box.min + box.max) / 2))
