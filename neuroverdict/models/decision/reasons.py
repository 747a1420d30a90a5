"""Why a verdict has no label or no decision. A reason is a value, and `str` words it."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from neuroverdict.base.reasons import Reason, Wording

Withheld = Literal["label", "decision"]


class Finding(NamedTuple):
    """What speaks against a verdict. One that withholds the label withholds the decision too.

    `SetupCheck`, `DistributionCheck` and `LabCheck` each compare one side of a stream with the
    training data. Their method `findings` returns a list of these, which is empty if all is well.
    """

    reason: Reason
    withholds: Withheld


def withholding(what: Withheld, findings: Iterable[Finding]) -> list[Reason]:
    """The reasons of those findings that withhold the label, or else only the decision."""
    return [finding.reason for finding in findings if finding.withholds == what]


class Cause(Wording):
    """Each kind of reason, with its wording. Call one with its values to get a `Reason`."""

    NO_EVIDENCE = "No window or epoch has been accepted."
    NEVER_DECIDES = "This model never decides."
    TOO_EARLY = "A decision needs at least {} {}."
    NOT_SURE = "A decision needs a probability of {:.0%}."
    NEXT_LOOK = "{} The next decision can come after {}."
    TOO_LATE = (
        "The probability did not reach {:.0%} within the length of the training recordings, and a "
        "later decision would be untested."
    )
    WITHDRAWN = "The decision was withdrawn. {}"
    CLASS_CHANGED = "The leading class changed."
    CONTRADICTED = (
        "The latest signal, taken alone, points to the other class. If another person now wears "
        "the cap, start a new run."
    )
    NOT_YET_RECOGNISED = "There is not yet enough signal to tell that it is from the cohort's lab."
    SIGNAL_CHANGED = "The latest signal is unlike the cohort's. Check the cap and the amplifier."
    MISSING_CONDITIONS = "Some of the conditions that the model scores have no epoch yet."

    DECODER_NEVER_DECIDES = "This decoder never decides."
    TOO_FEW_EPOCHS = "A decision needs {} epochs of each candidate."
    NO_RESPONSE = "No candidate has shown a clear response so far."
    CANDIDATE_CHANGED = "The leading candidate changed, or the signal failed."

    CHANNELS_FAILED = (
        "No new evidence can be gathered while these channels are bad: {}. They cannot be rebuilt, "
        "as {}. Mend the electrodes, or train a model without them by using --bad."
    )
    TOO_MANY_REBUILT = (
        "Too many channels are bad for a decision: {channels} had to be rebuilt, and at most {} of "
        "the model's {} may be. Mend the electrodes and record again."
    )
    RESTS_ON_REBUILT = (
        "The model rests on {channels}, which had to be rebuilt from other channels, so it does "
        "not decide. Mend the electrode and record again, or train a model without it by using "
        "--bad."
    )

    UNFAMILIAR = "The input is unlike the data that the model was trained on. {}"
    REFERENCE = (
        "The stream's reference is {}, and the training cohort's was {}. Train with "
        "--set reference=average to serve both."
    )
    NOT_MIDLINE = "The stream's reference is {}, and this rule holds only for a midline electrode."
    AMPLITUDE = "The amplitude is {:.2g} times the {}'s. Check --unit and the electrodes."
    COMMON_POWER = (
        "The channels have far {} in common than in the {}, which points to another reference."
    )
    MEAN_FREQUENCY = (
        "The mean frequency is {:.2g} times the {}'s. Check the electrodes, and for muscle or "
        "mains noise."
    )
    FEATURES = (
        "The features are far from those of the training cohort. In another lab, carry the model "
        "there with `neuroverdict adapt`."
    )
    NO_HEAD = (
        "Neighbouring electrodes have little in common, as if they were not on a head. Check the "
        "cap, and that the channels have the right names."
    )
    OTHER_LAB = (
        "The spectrum is that of another amplifier, filter or reference, or of noise. Check the "
        "electrodes or, in another lab, carry the model there with `neuroverdict adapt`."
    )
    COHORT_AMPLITUDE = (
        "{} If they are right, this is another set-up. Rescaling does not cure that: carry the "
        "model here with `neuroverdict adapt`."
    )

    OTHER_SETUP = (
        "This is another set-up than the model's ({}), so its probability is untested here and it "
        "does not decide. Carry it here with `neuroverdict adapt` or, if the lab and the equipment "
        "are the same, give --same-setup."
    )
    DISTANT = (
        "The signal differs from the cohort's as that of another set-up would, so the probability "
        "is untested here and the model does not decide. A few in a hundred people from the "
        "cohort's own lab differ as much. Check the electrodes or, in another lab, carry the model "
        "there with `neuroverdict adapt`."
    )
    CONTROLS_ONLY = (
        "This model was adapted to this lab with controls only. Its probabilities rest on those {} "
        "people and are untested on the other class here, so it does not decide."
    )
