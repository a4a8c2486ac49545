"""The cone-beam projector."""
