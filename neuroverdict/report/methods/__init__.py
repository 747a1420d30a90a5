"""The plots that each method adds to a report, one file a method."""

from collections.abc import Callable, Iterator
from typing import Any

from neuroverdict.report.methods import (
    alpha_wavelet,
    coherence_kpls,
    erp_linear,
    erp_mkl,
    riemann,
    spectral_logistic,
    stockwell_knn,
)
from neuroverdict.report.plot import CohortFit, Plot

PLOTS: dict[str, Callable[[Any, CohortFit], Iterator[Plot]]] = {
    "riemann": riemann.plots,
    "erp-linear": erp_linear.plots,
    "coherence-kpls": coherence_kpls.plots,
    "stockwell-knn": stockwell_knn.plots,
    "erp-mkl": erp_mkl.plots,
    "alpha-wavelet": alpha_wavelet.plots,
    "spectral-logistic": spectral_logistic.plots,
}
