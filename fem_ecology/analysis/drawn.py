"""What makes an answer show its figures and its picture in a notebook."""

import fem_ecology
from fem_ecology.formatting import for_notebook


class Drawn:
    """An answer that `fem_ecology.plot` can draw."""

    def _repr_html_(self) -> str:
        return for_notebook(repr(self), fem_ecology.plot(self)._repr_png_())
