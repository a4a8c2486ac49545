"""Linear operators from an image on some grid to measurements."""
