"""The methods, one file each. A method is imported when it is first asked for.

Its file holds its settings, its features, its fitting and its columns of the feature table.
"""

import importlib
import inspect
from typing import Any

from neuroverdict.base import plugins
from neuroverdict.base.errors import InputError
from neuroverdict.models.method import Method

ENSEMBLE = "ensemble"
METHODS = {
    "riemann": "riemann.Riemann",
    "erp-linear": "erp_linear.ErpLinear",
    "coherence-kpls": "coherence_kpls.CoherenceKpls",
    "stockwell-knn": "stockwell_knn.StockwellKnn",
    "erp-mkl": "erp_mkl.ErpMkl",
    "alpha-wavelet": "alpha_wavelet.AlphaWavelet",
    "spectral-logistic": "spectral_logistic.SpectralLogistic",
}


def method_class(name: str) -> type[Method[Any]]:
    """A built-in method, or else one that an installed package offers."""
    if name not in METHODS:
        return _offered(name)
    module, _, attribute = METHODS[name].rpartition(".")
    found: type[Method[Any]] = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return found


def _offered(name: str) -> type[Method[Any]]:
    found: type[Method[Any]] | None = plugins.load_plugin(plugins.METHODS, name)
    if found is None:
        names = dict.fromkeys([*METHODS, *plugins.plugin_names(plugins.METHODS)])
        raise InputError(
            f"There is no method '{name}'. Choose from {', '.join(names)} and {ENSEMBLE}, "
            "or install the package that offers it."
        )
    offered = f"An installed package offers the method '{name}', but"
    if not (inspect.isclass(found) and issubclass(found, Method)):
        raise InputError(f"{offered} its entry point is no subclass of plugins.Method.")
    if lacking := sorted(found.__abstractmethods__):
        raise InputError(f"{offered} its class does not define {', '.join(lacking)}.")
    own = getattr(found, "name", None)
    if own != name:
        raise InputError(f"{offered} its class has the name {own!r}. The two must be the same.")
    return found
