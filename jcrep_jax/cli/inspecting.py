"""The commands that describe a file and try an accelerator."""

from collections.abc import Hashable, Sequence

import typer

from jcrep_jax.characters import printable
from jcrep_jax.cli import common
from jcrep_jax.cli.common import File, Json
from jcrep_jax.cli.options import read_with_log, reads_a_file

# The command that describes a file.


@reads_a_file
def info(reading: dict[str, object], file: File, as_json: Json = False) -> None:
    """Say how a file is read, and what network it holds."""
    from jcrep_jax.io.layout import command_words, shell_line
    from jcrep_jax.network.reports import report_counts
    from jcrep_jax.network.views import has_ties
    from jcrep_jax.network.waves import waves_table

    net, log = read_with_log(file, reading)
    isolates = int((~has_ties(net) & ~net.nonrespondents).sum())
    silent = [net.nodes[at] for at in net.nonrespondents.nonzero()[0]]
    spare = net.origin.pair_attributes.names if net.origin.pair_attributes else []
    reports = report_counts(net, net.by_target) if net.by_target else None
    if as_json:
        extras: dict[str, object] = {
            "n_isolates": isolates,
            "n_nonrespondents": len(silent),
            "attributes": list(net.attributes),
            "pair_attributes": spare,
            "layout": net.layout,
            "first_ties": log.first_ties,
            "groups": net.group_names,
            "n_impossible": len(net.impossible_sources),
            "reports": reports,
            "cap": net.cap,
            "warnings": log.warnings,
        }
        if net.is_panel:
            extras |= {"by_wave": waves_table(net.layers), "changes": net.changes()}
        return common.print_json(common.network_facts(net) | extras)
    facts = {
        "nodes": _some(net.nodes),
        "edges": f"{net.n_edges:,}{'' if net.weights is None else ', weighted'}",
        "first ties": ", ".join(f"{source} → {target}" for source, target in log.first_ties),
        "mutual pairs": f"{net.n_mutual:,}"
        + (", so the network is undirected" if net.is_undirected else ""),
        "reciprocity": f"{net.reciprocity:.3f}"
        + (
            f", of the {net.n_returnable:,} edges whose reverse was observed"
            if net.n_returnable < net.n_edges
            else ""
        ),
        "agreement": reports
        and "{agreement:.3f}, as both sides confirm {confirmed:,} ties".format(**reports),
        "repetition": reports
        and "{repetition:.3f}, as {repeated:,} names went to both questions".format(**reports),
        "cap": net.cap and f"{net.cap}, reached by {net.at_cap.sum():,} lists",
        "average degree": f"{net.avg_degree:.2f}",
        "isolates": f"{isolates:,}",
        "non-respondents": _some(silent),
        "unobserved ties": f"{net.n_unobserved:,}",
        "impossible ties": (
            f"{len(net.impossible_sources):,}" if len(net.impossible_sources) else ""
        ),
        "groups": _some(net.group_names),
        "attributes": ", ".join(map(str, net.attributes)),
        "by wave": ", ".join(map(str, net.changing_attributes)),
        "pairs' columns": ", ".join(spare),
        "layers": ", ".join(
            f"{name} ({part.n_edges:,} edges)"
            for name, part in net.layers.items()
            if not net.is_panel
        ),
        "layout": shell_line([x for item in net.layout.items() for x in command_words(*item)]),
    }
    notes = [note for note in net.notes if note not in log.warnings]
    for line in (*notes, *(f"{name:<15} {text}" for name, text in facts.items() if text)):
        print(printable(line))
    if net.is_panel:
        for table in (waves_table(net.layers), net.changes()):
            shown = table.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
            common.show(f"\n{shown.to_string(index=False, float_format='{:.2f}'.format)}")


def _some(names: Sequence[Hashable]) -> str:
    shown = ", ".join(map(str, names[:5])) + (", …" if len(names) > 5 else "")
    return f"{len(names):,}  ({shown})" if names else ""


# The command that tries an accelerator.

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
            etas = f"{x.eta:.3f}", f"{x.cpu_eta:.3f}"
            times = f"{x.seconds:.1f}", f"{x.cpu_seconds:.1f}"
            apart = f"{x.log_likelihood_apart:.3%}", f"{x.memberships_apart:.3%}"
            print(_ROW.format(x.Index, *etas, *apart, *times, "agree" if x.agrees else "DISAGREE"))
    if not table["agrees"].all():
        common.say(
            "The device gives other results than the CPU. Do not rely on it for those methods."
        )
        raise typer.Exit(1)
    common.say("All agree. The times are mostly compiling, and say little of a large network.")
