# %% [markdown]
# # From recordings to a model of your own
# Run this as a script, or cell by cell in VS Code, Spyder or Jupyter with jupytext.
# It needs the `skops` extra, and writes `analysis.nvm` and `analysis-features.csv`.

# %%
import mne
import numpy as np
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import neuroverdict as nv

CHANNELS, SFREQ = ["Fz", "Cz", "O1", "O2"], 200


def simulate(seed, patient):
    """Simulated: 20 s of noise and alpha, in volts. A patient has less alpha at O1 and O2."""
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 10e-6, (len(CHANNELS), 20 * SFREQ))
    alpha = rng.normal(4e-6 if patient else 12e-6, 1e-6)
    data[2:] += alpha * np.sin(2 * np.pi * 10 * np.arange(20 * SFREQ) / SFREQ)
    return data


# %% A cohort is a table of subjects. A recording is a path, or data that is already in memory.
info = mne.create_info(CHANNELS, SFREQ, "eeg")
info["description"] = "simulated"
cohort = [
    {
        "subject": f"s{i:02}",
        "label": "patient" if i % 2 else "control",
        "path": mne.io.RawArray(simulate(i, i % 2), info, verbose=False),
    }
    for i in range(20)
]

# %% The features, with a row for each subject.
table = nv.features(cohort, "riemann")
table.to_csv("analysis-features.csv", index=False)
print(table.groupby("label")["power O1 8-13 Hz (ln µV²)"].describe())

# %% Your own pipeline. Its feature selection is fitted anew inside every fold.
pipeline = make_pipeline(StandardScaler(), SelectKBest(k=3), LogisticRegression())
evaluation = nv.evaluate(cohort, "riemann", estimator=pipeline, folds=4)
print(evaluation)
print(evaluation.to_dataframe()[["subject", "label", "fold", "probability"]].head())

# %% Train on everyone, save the model, and give it someone new as a NumPy array.
nv.train(cohort, "riemann", estimator=pipeline).save("analysis.nvm", overwrite=True)
model = nv.load_model("analysis.nvm")
print(model, model.selected)

verdict = nv.run(simulate(99, patient=True), model, options={"sfreq": SFREQ, "channels": CHANNELS})
print(f"Verdict: {verdict.label}")
