"""A denoiser of your own, for `lzoom zoom ... --denoiser docs/examples/dct_denoiser.py:denoise`.

lzoom calls it many times, so load a network's weights once, at the top of the file. Values may
have any scale: if your network expects 0 to 1, scale the image and sigma alike, and scale back.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn

SIDE = 8


def denoise(image: np.ndarray, sigma: float) -> np.ndarray:
    """Drop each block's cosine coefficients that noise could explain, and average the blocks.

    `image` is 2D, and `sigma` is its noise's standard deviation in the same units.
    """
    blocks = sliding_window_view(np.pad(image, SIDE - 1, "symmetric"), (SIDE, SIDE))
    spectra = dctn(blocks, axes=(2, 3), norm="ortho")
    keep = np.abs(spectra) > 2.7 * sigma
    keep[:, :, 0, 0] = True
    clean = idctn(spectra * keep, axes=(2, 3), norm="ortho")
    rows, columns = image.shape
    estimates = (
        clean[i : i + rows, j : j + columns, -1 - i, -1 - j] for i, j in np.ndindex(SIDE, SIDE)
    )
    return sum(estimates) / SIDE**2
