"""Scans of an object that moves: each frame's views see a warped copy of one reference image."""
