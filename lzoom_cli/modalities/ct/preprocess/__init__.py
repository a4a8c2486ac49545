"""From what a detector recorded, as views x rows x bins, to line integrals and their noise."""
