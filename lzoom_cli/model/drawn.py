"""Images that draw themselves in a notebook."""

from importlib import import_module


class Drawn:
    def _repr_png_(self) -> bytes:
        # Jupyter asks the value itself, so this one call runs up the layers.
        return import_module("lzoom_cli.report.notebook").png_of(self)
