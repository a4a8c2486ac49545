"""Denoisers, as plug-and-play priors."""
