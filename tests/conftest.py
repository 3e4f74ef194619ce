import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def external():
    """Other people's test files, which are not part of the project."""
    folder = os.environ.get("RLBP_EXTERNAL_DATA")
    if not folder:
        pytest.skip("set RLBP_EXTERNAL_DATA to a folder that holds uai/ and pngsuite/")
    return Path(folder)
