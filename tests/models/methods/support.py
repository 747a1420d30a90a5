"""Settles a method on one stream, and computes its features."""

import numpy as np

from neuroverdict.models.evidence import Evidence
from neuroverdict.models.method import Survey
from neuroverdict.models.recipe import parse_recipe
from neuroverdict.streaming.front_end import FrontEnd
from tests.signals import cut_all


def settled(name, info, **settings):
    survey = Survey([info], {"age": True, "sex": True})
    return parse_recipe(name, {"reject": "off"} | settings).settle(survey)[0][0]


def features(method, info, events, wanted=None):
    wanted = np.arange(method.n_features) if wanted is None else wanted
    evidence = Evidence(method, FrontEnd(info), wanted, {"age": 30, "sex": 0})
    for segment in cut_all(evidence.segmenter, events):
        evidence.take(segment)
    return evidence.features()
