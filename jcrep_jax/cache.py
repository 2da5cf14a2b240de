"""Where downloads and compiled programs are kept between runs."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("JCREP_CACHE_DIR") or platformdirs.user_cache_dir("jcrep_jax"))


def programs_folder() -> Path:
    return cache_folder() / "compiled"
