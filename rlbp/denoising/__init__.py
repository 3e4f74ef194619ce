"""Beyond the paper: its restoration model on a real photograph, with nothing to tune.

docs/denoising.md has the method and its limits.

denoiser.py     `denoise`, which calls the rest
noise.py        measures the noise
channels.py     splits the colours into planes, and chooses the levels of each
tiles.py        LBP on one plane
calibration.py  chooses the prior's weight, and removes staircasing
"""

from .denoiser import Denoised, denoise

__all__ = ["Denoised", "denoise"]
