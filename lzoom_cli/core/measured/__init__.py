"""From what a detector recorded to a scan: values, defects, noise, angles and the axis."""
