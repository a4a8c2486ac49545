"""Raw Cartesian k-space in other software's files. docs/mri.md lists the formats."""
