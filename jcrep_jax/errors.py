"""What the package raises and warns about."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType, ModuleType
from typing import NamedTuple

from jcrep_jax.characters import readable


class InputError(ValueError):
    """A fault in the data or the options. The message names the cause and the way out."""

    def __str__(self) -> str:
        return readable(super().__str__())


class JCRepWarning(UserWarning):
    """The base of every warning of this package."""


class InputWarning(JCRepWarning):
    """The input was read, but perhaps not as its author meant."""


class ConvergenceWarning(JCRepWarning):
    """An optimiser or a sampler stopped before its answer had settled."""


class ReliabilityWarning(JCRepWarning):
    """The method ran, but its answer should not be taken at face value on this network."""


class Note(NamedTuple):
    """A warning as a value. Inner code returns these, and only a public function raises them."""

    message: str
    category: type[JCRepWarning]


Advice = list[Note]


def tell(advice: Iterable[Note]) -> None:
    for note in dict.fromkeys(advice):
        warn(*note)


def warn(message: str, category: type[JCRepWarning]) -> None:
    """Warn at the first frame outside this package, which is the line that the user wrote."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(readable(message), category, stacklevel=level)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.split(".")[0].replace("_", "-")
        raise InputError(
            f"{purpose} needs the package {package}. Run `pip install {package}`, "
            f"or install jcrep_jax with its `{extra}` extra."
        ) from error
