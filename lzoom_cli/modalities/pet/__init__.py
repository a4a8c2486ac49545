"""2D PET: parallel lines, a blurring detector and Poisson counts."""
