"""From what a detector recorded to line integrals: values, defects, noise and the axis."""
