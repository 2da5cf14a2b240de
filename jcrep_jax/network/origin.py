"""Where a network came from."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Origin:
    """Only the warnings are saved with a result.

    Attributes:
        files: all that were read, which no output may replace.
        account: for each reading option that was given, a sentence for a paper's methods.
        warnings: the reader's doubts.
    """

    files: tuple[Path, ...] = ()
    account: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
