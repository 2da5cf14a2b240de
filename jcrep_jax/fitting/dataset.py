"""The data of a job: a network that can be fitted, with its direction settled."""

from dataclasses import dataclass, replace
from functools import cached_property

from jcrep_jax import checks
from jcrep_jax.errors import InputError, InputWarning, Note
from jcrep_jax.model.params import Structure
from jcrep_jax.network import Network
from jcrep_jax.network.views import as_undirected, is_all_mutual

_ALL_MUTUAL = Note(
    "Every edge is mutual, so η cannot be estimated: fitting the undirected model. "
    "undirected=True (--undirected) silences this.",
    InputWarning,
)


@dataclass(frozen=True)
class Dataset:
    net: Network
    undirected: bool
    advice: tuple[Note, ...] = ()

    @classmethod
    def of(cls, net: Network, undirected: bool | None) -> "Dataset":
        """None takes the undirected model where every edge is mutual. True mirrors the edges."""
        require_edges(net)
        if undirected and net.by_target:
            raise InputError(
                "Both sides' reports are of directed ties. For undirected ones, take "
                '`net.reading("union")`.'
            )
        all_mutual = is_all_mutual(net) and not net.by_target
        if not (all_mutual if undirected is None else undirected):
            return cls(net, False)
        return cls(as_undirected(net), True, (_ALL_MUTUAL,) * (undirected is None))

    @cached_property
    def merged(self) -> "Dataset":
        """With a panel's waves as one network, in which to look for what lasts."""
        return replace(self, net=self.net.replace(layers=None)) if self.net.is_panel else self

    def merged_fold(self, fold: Network) -> Network:
        return self.merged.net if fold is self.net else Dataset(fold, self.undirected).merged.net

    def structure(self, k: int, assortative: bool) -> Structure:
        k = checks.n_communities(k, self.net.n_nodes)
        return Structure(k, bool(assortative), self.undirected, len(self.net.layers))


def require_edges(net: Network) -> Network:
    if not net.n_edges:
        raise InputError(
            "The network is empty: it has no edges, so there is nothing to fit. `jcrep info` "
            "shows what was read from a file."
        )
    return net
