"""Image files, read and written at their full depth, or refused.

reading.py   from a file to its values
writing.py   the way back
metadata.py  what a file holds besides its values
"""

from .metadata import NO_METADATA, Metadata
from .reading import MAX_PIXELS, from_pillow, read
from .writing import write

__all__ = ["MAX_PIXELS", "NO_METADATA", "Metadata", "from_pillow", "read", "write"]
