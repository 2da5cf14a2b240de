"""Short ways to state what a network should hold."""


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
