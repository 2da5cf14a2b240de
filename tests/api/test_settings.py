"""The public signatures and the settings behind them say the same, and editors see the types."""

import inspect
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import jcrep_jax as jc
from jcrep_jax.evaluate.cross_validation import Scheme
from jcrep_jax.fitting.point.job import PointJob
from jcrep_jax.fitting.posterior.job import PosteriorJob


@pytest.mark.parametrize(
    ("function", "parts"),
    [
        (jc.fit, PointJob._PARTS.values()),
        (jc.sample_posterior, PosteriorJob._PARTS.values()),
        (jc.cross_validate, [Scheme]),
    ],
)
def test_each_setting_has_its_public_default(function, parts):
    arguments = inspect.signature(function).parameters
    defaults = {field.name: field.default for part in parts for field in fields(part)}
    assert defaults == {name: arguments[name].default for name in defaults}


def test_an_unknown_option_is_refused_before_any_fold(planted):
    with pytest.raises(TypeError, match="'chains'"):
        jc.cross_validate(planted[0], 2, chains=2)


def test_a_type_checker_knows_the_public_names(tmp_path):
    (tmp_path / "use.py").write_text(
        "import jcrep_jax as jc\n"
        "reveal_type(jc.sample_posterior('a.csv', 2).eta_interval())\n"
        "jc.fit('a.csv', 2, restart=3)\n"
    )
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--no-site-packages",
        "--cache-dir",
        tmp_path,
        tmp_path / "use.py",
    ]
    said = subprocess.run(
        command, capture_output=True, text=True, cwd=Path(jc.__file__).parents[1]
    ).stdout
    assert "tuple[float, float]" in said.replace("builtins.", "")
    assert 'Unexpected keyword argument "restart"' in said


def test_a_whole_number_may_be_a_float_as_it_is_in_r(planted, map_fit):
    fit = jc.fit(planted[0], 2.0, prior=jc.Prior(), restarts=3.0, seed=0.0)
    assert fit.objective == map_fit.objective and repr(fit.settings) == repr(map_fit.settings)
    assert len(fit.missing_links(4.0)) == 4
    with pytest.raises(jc.InputError, match="whole number"):
        fit.missing_links(float("inf"))
