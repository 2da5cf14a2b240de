"""The public interface as plain lines. Run this file to add today's to `interface.txt`."""

import dataclasses
import importlib
import inspect
from pathlib import Path

import typer.main

import jcrep_jax as jc
from jcrep_jax.cli import app

STORED = Path(__file__).with_name("interface.txt")
IMPORT_PATHS = ("io", "covariates", "datasets", "plot", "terms")


def lines():
    modules = {"jc": jc, "jc.metrics": jc.metrics}
    modules |= {
        f"jcrep_jax.{name}": importlib.import_module(f"jcrep_jax.{name}") for name in IMPORT_PATHS
    }
    found = set(_flags())
    for prefix, module in modules.items():
        for name in module.__all__:
            found.update(_described(f"{prefix}.{name}", getattr(module, name)))
    return found


def _described(name, value):
    yield name
    if inspect.isfunction(value):
        yield from _arguments(name, value)
    elif inspect.isclass(value):
        yield from _members(name, value)


def _members(name, cls):
    if issubclass(cls, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in cls.__mro__[1:-1])
        return
    yield from _arguments(name, cls)
    if hasattr(cls, "_fields"):
        yield f"{name} unpacks as {', '.join(cls._fields)}"
    if dataclasses.is_dataclass(cls):
        yield from (f"{name}.{f.name}" for f in dataclasses.fields(cls) if f.name[0] != "_")
    for base in (base for base in cls.__mro__ if base.__module__.startswith("jcrep_jax")):
        for member in {*vars(base), *inspect.get_annotations(base)}:
            if not member.startswith("_"):
                yield from _described(f"{name}.{member}", getattr(cls, member, None))


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name.startswith("_") or argument.name == "self":
            continue
        if argument.kind == argument.VAR_KEYWORD:
            yield f"{name}(**)"
            continue
        how = "keyword" if argument.kind == argument.KEYWORD_ONLY else f"position {place}"
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        yield f"{name}({argument.name}{default}) {how}"


def _flags():
    group = typer.main.get_command(app)
    for name, command in {"": group, **group.commands}.items():
        for option in command.params:
            default = "required" if option.required else f"default {option.default}"
            for flag in (*option.opts, *option.secondary_opts):
                yield " ".join(f"jcrep {name} {flag} {default}".split())


if __name__ == "__main__":
    known = set(STORED.read_text("utf-8").splitlines()) if STORED.exists() else set()
    STORED.write_text("\n".join(sorted(known | lines())) + "\n", "utf-8")
