"""NIfTI-1 and NIfTI-2, one slice at a time. A slice is `data[:, :, k].T`."""
