"""Cartesian MRI with several coils.

`kspace` turns raw lines into a scan's two halves, `coils` estimates the sensitivities, and
`acquisition` is what tasks see.
"""
