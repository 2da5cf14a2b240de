"""Where downloads and compiled programs are kept between runs."""

import contextlib
import os
import re
import zlib
from pathlib import Path

import platformdirs

UNREADABLE_ENTRY = r"Error reading persistent compilation cache entry for '([^']+)'"
"""How JAX's warning begins. It names the program, but not which of its entries."""


def cache_folder() -> Path:
    return Path(os.environ.get("JCREP_CACHE_DIR") or platformdirs.user_cache_dir("jcrep_jax"))


def programs_folder() -> Path:
    return cache_folder() / "compiled"


def mend(warning: str) -> bool:
    """If the warning is about a bad entry among our programs, remove the entry and return True.

    JAX writes entries in place and never replaces one, so a cut-off write would stay for ever. It
    warns just before it compiles the program anew, and stores that if the name is free by then.
    Another command may be using a removed entry, which at worst costs it a compilation.
    """
    found, folder = re.match(UNREADABLE_ENTRY, warning), programs_folder()
    if not found or os.environ.get("JAX_COMPILATION_CACHE_DIR") != str(folder):
        return False
    # A cache that cannot be mended only costs time, which is no reason to trouble the user.
    with contextlib.suppress(OSError):
        entries = [path for path in folder.iterdir() if path.name.startswith(f"{found[1]}-")]
        for entry in [entry for entry in entries if not _is_whole(entry)] or entries:
            entry.unlink(missing_ok=True)
    return True


def _is_whole(entry: Path) -> bool:
    """False too for zstd, which JAX prefers where it is installed. Those are compiled again."""
    try:
        zlib.decompress(entry.read_bytes())
    except (OSError, zlib.error):
        return False
    return True
