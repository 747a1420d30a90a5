"""What the checks of a stream find, and what each finding withholds."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from neuroverdict.base.notices import Notice

Withheld = Literal["label", "decision"]


class Finding(NamedTuple):
    """What speaks against a verdict. One that withholds the label withholds the decision too.

    `SetupCheck`, `DistributionCheck` and `LabCheck` each compare one side of a stream with the
    training data. Their method `findings` returns a list of these, which is empty if all is well.
    """

    reason: Notice
    withholds: Withheld


def withholding(what: Withheld, findings: Iterable[Finding]) -> list[Notice]:
    """The reasons of those findings that withhold the label, or else only the decision."""
    return [finding.reason for finding in findings if finding.withholds == what]
