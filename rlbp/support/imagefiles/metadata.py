"""What an image file holds besides its values."""

from typing import Any, NamedTuple

# Tags, which TIFF and EXIF share.
ORIENTATION = 274
DESCRIPTIVE = (271, 272, 305, 306, 315, 33432)  # make, model, software, date, artist, copyright
DIRECTORIES = (34665, 34853)  # of the exposure and of the position
DROPPED = (ORIENTATION, 40965)  # the second points to an offset in the original file


class Metadata(NamedTuple):
    """What `write` needs, to store a picture as it came."""

    white: float | None = None  # the stored value that is white, if the file's type says so
    icc_profile: bytes | None = None
    exif: bytes | None = None  # without the orientation, since the values are upright


NO_METADATA = Metadata()


class _StoredText(str):
    """A tag's text. Pillow reads its bytes as Latin-1, but would write "?" for all but ASCII."""

    def encode(self, *arguments: Any, **options: Any) -> bytes:
        return super().encode("latin-1", "replace")


def as_stored(tags: Any) -> dict[int, Any]:
    """Return the tags to keep, in a form that is written with the bytes that they had."""
    return {
        tag: _StoredText(value) if isinstance(value, str) else value
        for tag, value in tags.items()
        if tag not in DROPPED
    }


def exif_bytes(exif: Any, is_tiff: bool) -> bytes | None:
    """Serialize Pillow's Exif without the orientation, and without the tags of a TIFF's layout."""
    from PIL import Image

    kept = Image.Exif()
    kept.update(as_stored({tag: exif[tag] for tag in exif if tag in DESCRIPTIVE or not is_tiff}))
    kept.update({tag: as_stored(exif.get_ifd(tag)) for tag in DIRECTORIES if tag in exif})
    return kept.tobytes() if len(kept) else None
