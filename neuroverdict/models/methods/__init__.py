"""The methods, one folder each. A method is imported when it is first asked for.

Each folder has `settings.py` and `method.py`, and `features.py` unless its features are the
averaged waveforms of `evoked.py`.
"""

import importlib
import inspect
from typing import Any

from neuroverdict.base import plugins
from neuroverdict.base.errors import InputError
from neuroverdict.models.method import Method

ENSEMBLE = "ensemble"
METHODS = {
    "riemann": "riemann.method.Riemann",
    "erp-linear": "erp_linear.method.ErpLinear",
    "coherence-kpls": "coherence_kpls.method.CoherenceKpls",
    "stockwell-knn": "stockwell_knn.method.StockwellKnn",
    "erp-mkl": "erp_mkl.method.ErpMkl",
    "alpha-wavelet": "alpha_wavelet.method.AlphaWavelet",
    "spectral-logistic": "spectral_logistic.method.SpectralLogistic",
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
    if (own := getattr(found, "name", None)) != name:
        raise InputError(f"{offered} its class has the name {own!r}. The two must be the same.")
    return found
