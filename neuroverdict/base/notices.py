"""Warnings, reasons and a source's news. Logic goes by their kind, and never reads their text."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from neuroverdict.base.errors import listed

_NO_WARNINGS = ("idle", "stalled", "resolved", "lost_marker")


@dataclass(frozen=True, slots=True)
class Notice:
    """News from a source, a warning, or the reason for a verdict.

    `idle` says nothing but lets the reader act, and a waiting source yields it at least every
    quarter of a second. `stalled` holds until the next chunk. `warning` raises `text` and
    `resolved` withdraws it. `lost_marker` counts a marker, for the reason in `text`, that could not
    be placed on a sample. Any other kind names a warning whose figures may change, and replaces
    the earlier one of that kind.
    """

    kind: str
    text: str = ""

    def __str__(self) -> str:
        return self.text

    @property
    def is_warning(self) -> bool:
        """Whether it is shown among the warnings."""
        return self.kind not in _NO_WARNINGS

    @property
    def key(self) -> str:
        """What stays the same of a warning as a run goes on."""
        return self.text if self.kind in ("warning", "resolved") else self.kind


def as_notices(texts: Iterable[str]) -> list[Notice]:
    """Warnings whose text never changes, such as those on a stream's description."""
    return [Notice("warning", text) for text in texts]


class NoticeKind(Enum):
    """Each named notice, with its wording. Call one with its values to get a `Notice`."""

    def __call__(self, *values: object, channels: tuple[str, ...] = ()) -> Notice:
        inner = [value.kind for value in values if isinstance(value, Notice)]
        text = self.value.format(*values, channels=listed(channels, 12))
        return Notice("/".join([self.name.lower(), *inner]), text)

    def matches(self, notice: Notice) -> bool:
        """Whether a notice is of this kind, with no other inside it."""
        return notice.kind == self.name.lower()

    # Why a verdict has no label or no decision.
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

    # Why a verdict that follows the latest signal is not decided.
    ONE_EPOCH = "This is the latest epoch alone. Use --choose to add up the evidence."
    ONE_CUE = "This is the latest cue's trial alone."
    STATE = "A state can change at any time, so it is followed and never decided."
    ALL_REJECTED = "The latest windows were all rejected."

    # Why no evoked difference has been detected.
    NONE_ACCEPTED = "No {} has been accepted so far."
    POOR_ORDER = "The order of the stimuli leaves little to compare."
    E_VALUE = (
        "The e-value is {:.3g} after {} target and {} standard epochs, and it must reach {:g}."
    )

    # What the flicker stage has to say.
    NONE_STANDS_OUT = "No frequency stands out."
    HINDMOST = "Flicker is sought at the back of the head, in {channels}."

    # Why a flicker frequency is a poor choice.
    SHARED_HARMONIC = (
        "{} Hz and {} Hz share a harmonic at {:.3g} Hz, so one may be taken for the other."
    )
    MAINS_HARMONIC = (
        "{} Hz shares a harmonic with mains at {:g} Hz, so its response there cannot be used."
    )

    # Warnings about lacking signal, channels or markers.
    TOO_SHORT = (
        "No unbroken stretch of signal lasts {:g} s. Record for longer or, if these are epochs "
        "that were decimated for export, give their rate with --sfreq."
    )
    TOO_LARGE = (
        "{}: their median peak is {:.0f} µV, and the limit is {} µV. The largest amplitude was "
        "most often at {}. Check the electrodes and --unit, or leave a faulty one out with --bad. "
        "To change the limit, use --set reject=auto, which adapts to the recording, or else "
        "reject=MICROVOLTS or reject=off (for a model, in training)."
    )
    UNANSWERED = "{}, for want of a response. {}"
    REJECTED = (
        "{}: {}. Check the electrodes and markers, or leave a faulty channel out with --bad (for a "
        "model that cannot rebuild it, in training)."
    )
    NO_MATCH = "No marker matches {}. The markers seen are {}. {} one of these names.{}"
    NO_MARKERS = (
        "No marker matches {}. No markers were seen. Give them with the option `markers` or "
        "`events`, or in a trigger channel."
    )
    NO_MARKER_YET = (
        "Still waiting for the first marker. If the stimuli have begun, check --markers or the "
        "trigger channel."
    )
    NO_REST = (
        "No marker matches 'rest', which stands for every other stimulus, but for no response or "
        "remark. The markers seen are {}. Name the other side's markers instead."
    )
    MARKER_CALLED_REST = (
        "'rest' stands for every other stimulus, and the stream also has a marker of that name. To "
        "compare that marker alone, put its name in quotes, as in \"task:'rest'\"."
    )
    AMBIGUOUS_NUMBER = (
        "'{}' was taken to mean '{}', but the stream also has the marker '{}'. Give the full name "
        "of the one that you mean."
    )
    LITTLE_TO_COMPARE = (
        "The order of the stimuli leaves little to compare: targets and standards seldom come "
        "after the same markers at the same intervals, as when they come in blocks or alternate. "
        "A real difference can be missed, so mix them at random. To compare them whatever came "
        "before, at the risk of a false alarm, use --set lookback=0."
    )
    REBUILT = "Rebuilt from other channels while bad: {}."
    LEFT_OUT = "Left out while bad: {}."
    WAS_REBUILT = "These channels were bad for a time, and were rebuilt from others then: {}."
    WAS_LEFT_OUT = "These channels were bad for a time, and were left out then: {}."
    OVER_THE_LIMIT = "Not used while they keep exceeding the amplitude limit: {channels}."

    # Warnings about a run itself.
    SLOW_SUBSCRIBER = (
        "A subscriber was too slow, and has missed messages. The run itself lost nothing."
    )
    CANNOT_DRAW = "The monitor cannot draw this stream. {}"
    NOT_ANALYSED = (
        "The run was behind when it ended, so its last {:.1f} s were received but not analysed."
    )
    ONE_PERSON = (
        "The {} recordings are played in turn as one person's, and give one verdict. For a verdict "
        "on each, use `neuroverdict predict`."
    )
    PART_FAILED = "The {} has failed and is left out, but the recording goes on. {}"
    REPEATED_SAMPLES = "The device sent {} samples twice. Each is used once."
