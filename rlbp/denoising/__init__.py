"""Beyond the paper: its restoration model on a real photograph, with nothing to tune.

docs/denoising.md has the method and its limits.

denoiser.py                    `denoise`, which calls the rest
white.py, camera.py, photon.py the three kinds of noise: how each is recognized and measured
impulses.py                    salt and pepper, which become missing pixels
spectra.py, clipping.py        what those measurements share
channels.py                    splits the colours into planes, and chooses the levels of each
tiles.py                       LBP on one plane
calibration.py                 chooses the prior's weight, and removes staircasing
"""

from .denoiser import Denoised, denoise

__all__ = ["Denoised", "denoise"]
