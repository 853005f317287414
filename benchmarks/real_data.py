"""Where the public data sets are: the same folder that the tests read."""

import os
from pathlib import Path


def real_data() -> Path:
    return Path(os.environ.get("EEGSPEECH_TEST_DATA", "../shared/data"))
