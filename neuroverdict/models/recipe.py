"""From a method's name and the user's settings to methods that are settled on a cohort."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from neuroverdict.base.errors import InputError
from neuroverdict.base.settings import setting_key
from neuroverdict.models.custom.method import WithEstimator, check_estimator
from neuroverdict.models.method import Method, Survey
from neuroverdict.models.methods import ENSEMBLE, method_class
from neuroverdict.models.montage import choose_montage
from neuroverdict.models.settings import (
    ErrorTarget,
    MethodSettings,
    Names,
    parse_settings,
    share_settings,
)


class EnsembleSettings(Struct, kw_only=True, frozen=True):
    """The methods that an ensemble combines, and the error that its own decisions may have."""

    members: Names = ("riemann", "coherence-kpls")
    error_target: ErrorTarget = 0.1


@dataclass(frozen=True)
class Recipe:
    """A single method has one part, and an ensemble several."""

    name: str
    parts: list[tuple[type[Method[Any]], MethodSettings]]
    error_target: float
    estimator: Any = None
    """The user's classifier, which takes the place of each part's own."""

    def settle(self, survey: Survey) -> tuple[list[Method[Any]], list[str]]:
        """Each part with the channels and settings that suit a cohort, and notes on the choices."""
        methods, notes = [], []
        for kind, settings in self.parts:
            montage, on_channels = choose_montage(settings, survey.infos, kind.linked_ears)
            settings, on_settings = kind.adapt(settings, montage, survey)
            method = kind(settings, montage)
            own = self.estimator is None
            methods.append(method if own else WithEstimator(method, self.estimator))
            notes += [f"{kind.name}: {note}" for note in on_channels + on_settings]
        return methods, notes


def parse_recipe(name: str, given: Mapping[str, object], estimator: Any = None) -> Recipe:
    """Check a method's name, its settings and any estimator, before a recording is read."""
    if estimator is not None:
        check_estimator(estimator)
    members: tuple[str, ...] = (name,)
    kinds: dict[str, type[Struct]] = {}
    if name == ENSEMBLE:
        chosen = {key: value for key, value in given.items() if setting_key(key) == "members"}
        members = parse_settings(EnsembleSettings, chosen, name).members
        if ENSEMBLE in members or not 2 <= len(set(members)) == len(members):
            raise InputError(
                f"members={','.join(members)} must name two or more different methods."
            )
        kinds[name] = EnsembleSettings
    kinds |= {member: method_class(member).settings_type for member in members}
    settings = share_settings(kinds, given, name)
    parts = [(method_class(member), settings[member]) for member in members]
    return Recipe(name, parts, settings[name].error_target, estimator)
