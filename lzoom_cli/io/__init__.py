"""Reading and writing images, scans and measured data."""
