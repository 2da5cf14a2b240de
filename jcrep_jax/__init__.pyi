# The public names. Editors and type checkers read this file, and so does the lazy loader.
from . import core, covariates, datasets, metrics, plot, terms
from ._version import __version__
from .analysis.result import Analysis
from .api.analysis import analyze
from .api.evaluation import compare, cross_validate, goodness_of_fit
from .api.own_models import log_likelihood, network_model, observe
from .api.point import fit, fit_blocks, fit_crep, fit_multitensor
from .api.posterior import sample_posterior
from .api.power import Power, power
from .engines.data import NetworkData
from .engines.likelihood import SparseMeasurement
from .errors import ConvergenceWarning, InputError, InputWarning, JCRepWarning, ReliabilityWarning
from .evaluate.cross_validation import CrossValidation
from .evaluate.goodness import GoodnessOfFit
from .io import as_network, read_network, write_network
from .model.distribution import BivariateBernoulli
from .model.hierarchical import hierarchical_params
from .model.params import Params, Prior
from .network import Network
from .results.bootstrap import Bootstrap
from .results.fit import BaselineFit, Fit
from .results.loading import load
from .results.posterior import Posterior
from .simulate.planted import generate

__all__ = [
    "Analysis",
    "BaselineFit",
    "BivariateBernoulli",
    "Bootstrap",
    "ConvergenceWarning",
    "CrossValidation",
    "Fit",
    "GoodnessOfFit",
    "InputError",
    "InputWarning",
    "JCRepWarning",
    "Network",
    "NetworkData",
    "Params",
    "Posterior",
    "Power",
    "Prior",
    "ReliabilityWarning",
    "SparseMeasurement",
    "__version__",
    "analyze",
    "as_network",
    "compare",
    "core",
    "covariates",
    "cross_validate",
    "datasets",
    "fit",
    "fit_blocks",
    "fit_crep",
    "fit_multitensor",
    "generate",
    "goodness_of_fit",
    "hierarchical_params",
    "load",
    "log_likelihood",
    "metrics",
    "network_model",
    "observe",
    "plot",
    "power",
    "read_network",
    "sample_posterior",
    "terms",
    "write_network",
]
