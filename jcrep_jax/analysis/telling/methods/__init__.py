"""A paper's methods section, read off the settings of what was run, in the field's own terms."""

import platform
from importlib import metadata
from typing import NamedTuple

from jcrep_jax._version import __version__
from jcrep_jax.analysis.judging.findings import Findings
from jcrep_jax.analysis.telling.methods import inference, model, priors
from jcrep_jax.labels import listed

_LIBRARIES = ("JAX", "NumPyro", "NumPy", "SciPy", "pandas")
_REFERENCES = {
    "Betancourt et al. 2022": "Betancourt, B., Zanella, G. and Steorts, R. C. (2022). Random "
    "partition models for microclustering tasks. Journal of the American Statistical Association "
    "117, 1215–1227.",
    "Contisciani et al. 2022": "Contisciani, M., Safdari, H. and De Bacco, C. (2022). Community "
    "detection and reciprocity in networks by jointly modeling pairs of edges. Journal of Complex "
    "Networks 10, cnac034.",
    "De Bacco et al. 2018": "De Bacco, C., Larremore, D. B. and Moore, C. (2018). A physical model "
    "for efficient ranking in networks. Science Advances 4, eaar8260.",
    "Hoff et al. 2002": "Hoff, P. D., Raftery, A. E. and Handcock, M. S. (2002). Latent space "
    "approaches to social network analysis. Journal of the American Statistical Association 97, "
    "1090–1098.",
    "Hennig 2007": "Hennig, C. (2007). Cluster-wise assessment of cluster stability. Computational "
    "Statistics & Data Analysis 52, 258–271.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research 15, 1593–1623.",
    "Karrer and Newman 2011": "Karrer, B. and Newman, M. E. J. (2011). Stochastic blockmodels and "
    "community structure in networks. Physical Review E 83, 016107.",
    "Kucukelbir et al. 2017": "Kucukelbir, A., Tran, D., Ranganath, R., Gelman, A. and Blei, D. M. "
    "(2017). Automatic differentiation variational inference. Journal of Machine Learning Research "
    "18(14), 1–45.",
    "Neal 2011": "Neal, R. M. (2011). MCMC using Hamiltonian dynamics. In Handbook of Markov Chain "
    "Monte Carlo, 113–162. Chapman and Hall/CRC.",
    "Phan et al. 2019": "Phan, D., Pradhan, N. and Jankowiak, M. (2019). Composable effects for "
    "flexible and accelerated probabilistic programming in NumPyro. arXiv:1912.11554.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16, 667–718.",
    "Westfall and Young 1993": "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple "
    "Testing. Wiley.",
}


class Methods(NamedTuple):
    paragraphs: list[str]
    references: list[str]

    def as_text(self) -> str:
        return "\n\n".join([*self.paragraphs, "References", *self.references]) + "\n"


def methods_of(analysis: Findings) -> Methods:
    sections = {
        "Data": model.data(analysis),
        "Model": model.likelihood(analysis),
        "Further models": model.further_models(analysis),
        "Priors": priors.priors(analysis),
        "Number of communities": inference.choice_of_k(analysis),
        "Estimation": inference.estimation(analysis),
        "Inference and model checks": inference.decisions(analysis),
        "Software": [software()],
    }
    texts = {title: " ".join(sentences) for title, sentences in sections.items()}
    paragraphs = [f"{title}. {text}" for title, text in texts.items() if text]
    whole = " ".join(paragraphs)
    return Methods(paragraphs, [full for cited, full in _REFERENCES.items() if cited in whole])


def software() -> str:
    libraries = [f"{name} {metadata.version(name)}" for name in _LIBRARIES]
    return (
        f"We used jcrep_jax {__version__} on Python {platform.python_version()}, with "
        f"{listed(libraries)}."
    )
