"""`.ci/run` runs the whole command, on two CPU devices."""

from dataclasses import replace

import numpy as np
import pytest

from jcrep_jax.cli import main
from jcrep_jax.evaluate import device


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (lambda fit: fit, 0),
        (lambda fit: replace(fit, params=fit.params._replace(eta=1.1 * fit.eta)), 1),
        (lambda fit: replace(fit, params=fit.params._replace(u=np.roll(fit.u, 5, 0))), 1),
        (lambda fit: replace(fit, log_likelihood=np.nan), 1),
    ],
    ids=["none", "η", "memberships", "NaN"],
)
def test_a_wrong_result_fails_it(map_fit, monkeypatch, capsys, fault, code):
    def fitted(net, name, on, precision):
        return fault(map_fit) if (name, precision) == ("gradient", "float32") else map_fit, 1.0

    monkeypatch.setattr(device, "timed_fit", fitted)
    with pytest.raises(SystemExit, match=str(code)):
        main(["check-device"])
    rows = capsys.readouterr().out.splitlines()[1:]
    assert [row.endswith("DISAGREE") for row in rows] == [False, code == 1] + 4 * [False]
