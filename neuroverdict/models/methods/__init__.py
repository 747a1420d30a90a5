"""The methods, one folder each. A method is imported when it is first asked for.

Each folder has `settings.py` and `method.py`, and `features.py` unless its features are the
averaged waveforms of `evoked.py`.
"""

import importlib
from typing import Any

from neuroverdict.base.errors import InputError
from neuroverdict.models.method import Method

ENSEMBLE = "ensemble"
METHODS = {
    "riemann": "riemann.method.Riemann",
    "coherence-kpls": "coherence_kpls.method.CoherenceKpls",
    "stockwell-knn": "stockwell_knn.method.StockwellKnn",
    "erp-mkl": "erp_mkl.method.ErpMkl",
    "alpha-wavelet": "alpha_wavelet.method.AlphaWavelet",
    "spectral-logistic": "spectral_logistic.method.SpectralLogistic",
}


def method_class(name: str) -> type[Method[Any]]:
    if name not in METHODS:
        raise InputError(
            f"There is no method '{name}'. Choose from {', '.join(METHODS)} and {ENSEMBLE}."
        )
    module, _, attribute = METHODS[name].rpartition(".")
    found: type[Method[Any]] = getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return found
