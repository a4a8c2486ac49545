"""Cone-beam CT: a detector of many rows, and an image with depth."""
