"""Where compiled kernels are kept."""

import os
from pathlib import Path

import platformdirs

VARIABLE = "LAINIOTIS_CACHE_DIR"


def cache_folder() -> Path:
    return Path(os.environ.get(VARIABLE) or platformdirs.user_cache_dir("lainiotis"))
