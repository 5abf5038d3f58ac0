"""A figure that can show itself although pyplot does not hold it."""

import io

from matplotlib.figure import Figure


class LooseFigure(Figure):
    def _repr_png_(self) -> bytes:
        """Jupyter has no printer for figures until pyplot has made one."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        import matplotlib.pyplot as plt

        plt.figure(self)
        plt.show()
