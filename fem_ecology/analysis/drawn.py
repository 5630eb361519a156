"""What makes an answer show as a picture in a notebook."""

import fem_ecology


class Drawn:
    """An answer that `fem_ecology.plot` can draw."""

    def _repr_png_(self) -> bytes:
        return fem_ecology.plot(self)._repr_png_()
