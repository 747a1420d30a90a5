"""The peer of `bench evaluate`: what a researcher would write with MNE and pyRiemann.

It takes a cohort table of EDF files, and prints the AUC of ten folds. It rejects no artifacts and
calibrates nothing.
"""

import csv
import json
import sys
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

BANDS = ((1, 4), (4, 8), (8, 13), (13, 30), (30, 45))

if __name__ == "__main__":
    mne.set_log_level("error")
    table = Path(sys.argv[1])
    rows = list(csv.DictReader(table.read_text(encoding="utf-8").splitlines()))
    y = np.array([row["label"] != "control" for row in rows])
    covariances = []
    for row in rows:
        raw = mne.io.read_raw_edf(table.parent / row["path"], preload=True)
        raw.pick([name for name in raw.ch_names if name.endswith("-LE")])
        bands = [raw.copy().filter(*band).get_data(units="uV") for band in BANDS]
        covariances.append(Covariances("oas").transform(np.array(bands)))
    scores = np.zeros(len(y))
    for train, test in StratifiedKFold(10, shuffle=True, random_state=0).split(y, y):
        by_band = np.swapaxes(covariances, 0, 1)
        X = np.hstack([TangentSpace().fit(band[train]).transform(band) for band in by_band])
        fit = LogisticRegression(max_iter=1000).fit(X[train], y[train])
        scores[test] = fit.decision_function(X[test])
    print(json.dumps({"auc": roc_auc_score(y, scores)}))
