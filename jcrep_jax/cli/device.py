"""The command that tries an accelerator."""

import typer

from jcrep_jax.cli import common
from jcrep_jax.cli.common import Json

_ROW = "{:<10}{:>8}{:>10}{:>13}{:>14}{:>10}{:>10}  {}"


def check_device(as_json: Json = False) -> None:
    """Make six fits on the default device and on the CPU, and compare them."""
    import pandas as pd

    from jcrep_jax.evaluate.device import compared, devices_to_compare

    device, cpu = devices_to_compare()
    common.say(f"The default device is {device} ({device.device_kind}), and the CPU {cpu}.")
    if device.platform == "cpu":
        common.say("JAX found no accelerator, so this compares only float32 with float64.")
    table = pd.DataFrame(compared(device, cpu)).rename_axis("method")
    if as_json:
        common.print_json({"device": device, "cpu": cpu, "methods": table})
    else:
        print(
            _ROW.format("", "η", "CPU's η", "log L apart", "shares apart", "seconds", "CPU's", "")
        )
        for x in table.itertuples():
            etas, times = (
                (f"{x.eta:.3f}", f"{x.cpu_eta:.3f}"),
                (f"{x.seconds:.1f}", f"{x.cpu_seconds:.1f}"),
            )
            apart = f"{x.log_likelihood_apart:.3%}", f"{x.memberships_apart:.3%}"
            print(_ROW.format(x.Index, *etas, *apart, *times, "agree" if x.agrees else "DISAGREE"))
    if not table["agrees"].all():
        common.say(
            "The device gives other results than the CPU. Do not rely on it for those methods."
        )
        raise typer.Exit(1)
    common.say("All agree. The times are mostly compiling, and say little of a large network.")
