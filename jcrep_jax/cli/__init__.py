"""The `jcrep` command. Nothing here imports JAX before a command needs it."""

import contextlib
import gc
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from jcrep_jax import cache
from jcrep_jax._version import __version__
from jcrep_jax.cli import analysis, drawing, fitting, inspecting, predicting
from jcrep_jax.cli.common import say
from jcrep_jax.errors import InputError, JCRepWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    analysis.analyze,
    analysis.demo,
    inspecting.info,
    fitting.fit,
    fitting.posterior,
    fitting.cv,
    predicting.predict,
    predicting.forecast,
    drawing.sample,
    drawing.generate,
    drawing.power,
    inspecting.check_device,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jcrep {__version__}")
        raise typer.Exit


@app.callback()
def _jcrep(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Communities and reciprocity in directed networks. Start with: jcrep analyze FILE -o DIR"""


def run() -> None:
    """The command as a process of its own."""
    # Importing JAX and pandas makes many lasting objects. Scanning them for garbage again and
    # again, and once more on the way out, is a good part of a short run.
    gc.set_threshold(100_000)
    # The cores go to our own threads, which NumPy's would only crowd, whatever --threads says.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: list[str] | None = None) -> None:
    _keep_compiled_programs()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", JCRepWarning)
        # A cut-off entry only costs a compilation.
        warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
        warnings.showwarning = _show_warning
        try:
            # On Windows, a pattern such as "friend*" would be matched against file names.
            app(arguments, prog_name="jcrep", windows_expand_args=False)
        except InputError as error:
            say(f"Error: {error}")
            sys.exit(2)


def _show_warning(message: object, *details: object, **more: object) -> None:
    say(f"Warning: {message}")


def _keep_compiled_programs() -> None:
    """Turn on JAX's cache, which spares a repeated command its compilation."""
    if "jax" in sys.modules or "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError):
        folder = cache.programs_folder()
        folder.mkdir(parents=True, exist_ok=True)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
