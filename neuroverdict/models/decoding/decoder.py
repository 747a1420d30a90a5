"""What a decoder holds beyond a model's usual parts, and its class probabilities."""

import math
from collections.abc import Sequence

from msgspec import Struct

from neuroverdict.models.decision.ensemble import FittedMethod
from neuroverdict.models.decoding.choice import ChoiceModel

DECODER = "decoder"
"""The `method` of a decoder's model and of its messages."""
MEMORY_SECONDS = 3.0
"""By default, the verdict on a state follows this much signal."""


class Decoder(Struct, frozen=True, kw_only=True):
    """Two classes take one member. With more, each class has one against the rest."""

    classes: tuple[str, ...]
    """In the order of the members. The first is the positive class."""
    priors: tuple[float, ...]
    """The classes' shares of the training epochs. States are taken as equally likely."""
    markers: tuple[str, ...]
    """The markers at which epochs are cut. `*` is any stimulus. Empty for windows."""
    choice: ChoiceModel | None = None

    def probabilities(
        self, members: Sequence[FittedMethod], scores: Sequence[float], count: int = 1
    ) -> list[float]:
        """Of each class, from each member's mean score over `count` trials."""
        ratios = [
            math.exp(model.calibration.log_odds_at(score, count))
            for model, score in zip(members, scores, strict=True)
            if model.calibration
        ]
        if len(ratios) == 1:
            ratios.append(1 / ratios[0])
        each = [p * r / (p * r + 1 - p) for p, r in zip(self.priors, ratios, strict=True)]
        return [share / sum(each) for share in each]
