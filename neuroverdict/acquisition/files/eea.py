"""The .eea files of Moscow State University: one value a line, one channel after another."""

from pathlib import Path

import numpy as np

from neuroverdict.acquisition.files.recording import Contents, first_sentence
from neuroverdict.acquisition.tables.text import read_text
from neuroverdict.base.errors import InputError

_LABELS = "F7 F3 F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"
_SFREQ, _SAMPLES = 128.0, 7680


def read_eea(path: Path) -> Contents:
    """Read the whole file. The format fixes its channels, rate and length."""
    labels, words = _LABELS.split(), read_text(path).replace(",", ".").split()
    # Nothing marks where a channel ends, so any other length would mix the channels up.
    if len(words) != len(labels) * _SAMPLES:
        raise InputError(
            f"{path} holds {len(words)} values, but an .eea file has {len(labels)} channels of "
            f"{_SAMPLES}. It is cut short or of another kind: copy it again."
        )
    try:
        values = np.array(words, dtype=np.float64).reshape(len(labels), _SAMPLES)
    except ValueError as error:
        raise InputError(f"{path} must hold numbers only ({first_sentence(error)}).") from None
    return Contents(
        name=path.name,
        sfreq=_SFREQ,
        labels=labels,
        n_samples=_SAMPLES,
        read=lambda start, stop: values[:, start:stop],
    )
