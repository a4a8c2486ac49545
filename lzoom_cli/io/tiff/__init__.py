"""TIFF files, as images and as measured frames."""
