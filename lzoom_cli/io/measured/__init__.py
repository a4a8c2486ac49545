"""Measured CT data in other software's files. docs/measured-data.md lists the formats."""
