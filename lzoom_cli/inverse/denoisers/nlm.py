"""Non-local means, by scikit-image."""

from skimage.restoration import denoise_nl_means

from lzoom_cli.inverse.denoisers.unit_noise import at_unit_noise
from lzoom_cli.util.arrays import Array


def nlm(image: Array, sigma: float) -> Array:
    """Average the pixels whose 5 x 5 surroundings differ by little more than noise of `sigma`."""

    def denoise(noisy: Array) -> Array:
        clean = denoise_nl_means(noisy, patch_size=5, patch_distance=6, h=0.8, sigma=1.0)
        return clean.reshape(noisy.shape)  # scikit-image drops axes of length one.

    return at_unit_noise(denoise, image, sigma)
