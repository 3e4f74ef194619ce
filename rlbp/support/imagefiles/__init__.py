"""Image files, read and written at their full depth.

reading.py   from a file to its values, in any format
writing.py   the way back
tiff.py      TIFF, through tifffile
metadata.py  what a file holds besides its values
"""

from .metadata import MAX_PIXELS, NO_METADATA, Metadata
from .reading import from_pillow, read, read_with_metadata
from .writing import write

__all__ = [
    "MAX_PIXELS",
    "NO_METADATA",
    "Metadata",
    "from_pillow",
    "read",
    "read_with_metadata",
    "write",
]
