"""Communities and reciprocity in directed networks: JointCRep on JAX."""

import lazy_loader

# Names load on first use, so that `jcrep --help` and `jcrep info` never wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
