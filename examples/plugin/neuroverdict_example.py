"""A source and a method for neuroverdict. Once this package is installed, try:

neuroverdict inspect hum:20
neuroverdict train cohort.csv --method log-variance --set window=2 --out variance.nvm
"""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from neuroverdict import InputError, plugins


class Hum:
    """`hum:AMPLITUDE`: 20 s of simulated noise, with a 10 Hz wave of so many microvolts at O1."""

    def __init__(self, address, options):
        if not address.isdecimal():
            raise InputError(f"hum takes whole microvolts, as in hum:20, not '{address}'.")
        self.amplitude = int(address) * 1e-6
        self.rng = np.random.default_rng(int(options.params.get("seed", 0)))
        channels = plugins.make_channels(["Fz", "Cz", "O1"])
        self.info = plugins.StreamInfo("hum", 200.0, channels, n_samples=4000, simulated=True)

    def events(self):
        for start in range(0, 4000, 100):
            volts = self.rng.normal(0, 10e-6, (3, 100))
            volts[2] += self.amplitude * np.sin(2 * np.pi * 10 * (start + np.arange(100)) / 200)
            yield plugins.Chunk(volts)

    def close(self):
        pass


class Settings(plugins.MethodSettings, kw_only=True, frozen=True):
    """Each field can be given with --set, beside those that every method has."""

    window: float = 1.0


class MeanVariance:
    """Keeps sums only, so its memory does not grow with the recording."""

    def __init__(self, wanted):
        self.wanted, self.total, self.count = wanted, 0.0, 0

    def add(self, segment):
        self.total += segment.data[self.wanted].var(axis=1)
        self.count += 1

    def features(self):
        return np.log(1e12 * self.total / self.count)


class LogVariance(plugins.Method):
    """Each channel's log variance, and a linear discriminant."""

    name = "log-variance"
    settings_type = Settings

    @property
    def segmentation(self):
        return plugins.Windows(self.settings.window, overlap=0.5)

    @property
    def n_features(self):
        return len(self.montage.names)

    @property
    def feature_names(self):
        return [f"variance {name} (ln µV²)" for name in self.montage.names]

    def accumulator(self, signal_info, wanted):
        return MeanVariance(wanted)

    def fit(self, training):
        lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.1, priors=[0.5, 0.5])
        lda.fit(training.X, training.y)
        arrays = {"weights": lda.coef_[0], "intercept": lda.intercept_}
        return plugins.Fitted(np.arange(self.n_features), arrays, {"selected": self.feature_names})

    def feature_channels(self, fitted):
        return [{name} for name in self.montage.names]

    def scorer(self, fitted):
        return lambda rows: rows @ fitted.arrays["weights"] + fitted.arrays["intercept"]
