"""Short ways to state what a network should hold."""

import ast
import re
import shlex
import warnings

from jcrep_jax import InputError


def pairs(text):
    """`pairs("a>b b>c")` is {("a", "b"), ("b", "c")}."""
    return {tuple(word.split(">")) for word in text.split()}


def edges(net):
    return set(net.edges().itertuples(index=False, name=None))


def weights(net):
    return {(i, j): w for i, j, w in net.edges(weights=True).itertuples(index=False, name=None)}


def unobserved(net):
    return set(net.unobserved().itertuples(index=False, name=None))


def content(net):
    """Everything but the order of the nodes, their attributes and the notes."""
    layers = {name: content(layer) for name, layer in net.layers.items()}
    return set(net.nodes), weights(net), unobserved(net), layers


def notes(net):
    return " ".join(net.notes)


def impossible(net):
    return set(net.impossible().itertuples(index=False, name=None))


def told(read, *arguments, **options):
    """The network, or None if it is refused, and the warnings or the error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            return read(*arguments, **options), [str(warning.message) for warning in caught]
        except InputError as error:
            return None, [str(error)]


def all_advised(message):
    """The options that a message spells out, each as Python keywords and as flags."""
    for keywords, flags in re.findall(r"\b([a-z_]+=[^ ].*?) \((--.*?)\)(?:[.,;]|$)", message):
        call = ast.parse(f"f({keywords})", mode="eval").body
        yield {word.arg: ast.literal_eval(word.value) for word in call.keywords}, shlex.split(flags)


def advised(message):
    return next(all_advised(message))
