"""Letting the data correct the geometry and the motion of a CT scan."""
