"""The model file: one zip of `manifest.json` and plain `.npy` arrays. Opening it runs no code."""

import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from neuroverdict.base import version
from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import will_read
from neuroverdict.base.limits import MAX_MODEL_BYTES
from neuroverdict.base.output import RESEARCH_ONLY
from neuroverdict.models.custom.storage import restored, stored_arrays
from neuroverdict.models.decision.calibration import Calibration
from neuroverdict.models.decision.decider import Decider
from neuroverdict.models.decision.ensemble import Ensemble
from neuroverdict.models.decision.fitted_method import Adapted, FittedMethod, Score, unwrapped
from neuroverdict.models.decision.lab import LabCheck, Review
from neuroverdict.models.decision.out_of_distribution import N_TRAITS, DistributionCheck
from neuroverdict.models.decision.setups import Setup
from neuroverdict.models.decision.stopping import LEVELS, DecisionRange
from neuroverdict.models.decoding.choice import ChoiceModel
from neuroverdict.models.decoding.decoder import Decoder
from neuroverdict.models.method import Fitted
from neuroverdict.models.methods import method_class
from neuroverdict.models.montage import Montage
from neuroverdict.models.upgrade import stored_advice, upgrade
from neuroverdict.streaming.signature import N_SIGNATURE

FORMAT = "neuroverdict-model"
VERSION = 4
_MANIFEST = "manifest.json"
_MOST_MANIFEST_BYTES = 16 * 2**20
T = TypeVar("T")
Arrays = dict[str, NDArray[Any]]


class Description(Struct, kw_only=True, frozen=True):
    """What a model file says of a model beside its fitted parts. It names no subject."""

    method: str
    classes: tuple[str, ...]
    n_subjects: int
    validation: dict[str, float]
    simulated: bool
    warnings: tuple[str, ...] = ()
    recordings: tuple[str, ...] = ()
    """Sorted: the `fingerprint` of each training recording, and the landmarks of its signal."""


class _DecoderEntry(Struct):
    classes: tuple[str, ...]
    priors: tuple[float, ...]
    markers: tuple[str, ...]
    choice: ChoiceModel | None = None


class _MemberEntry(Struct):
    method: str
    settings: dict[str, Any]
    montage: Montage
    summary: dict[str, Any]
    threshold: float | None
    looks: DecisionRange
    gain: Annotated[float, Meta(gt=0)] = 1.0
    shift: float = 0.0


class _Manifest(Description, kw_only=True, frozen=True):
    decoder: _DecoderEntry | None = None
    n_local: int = 0
    format: str
    version: int
    written_by: str
    notice: str
    threshold: float | None
    members: list[_MemberEntry]
    setups: tuple[Setup, ...] = ()
    controls_only: int = 0


def fingerprint(digest: str) -> str:
    """A one-way mark of a recording's content digest. Only who holds the file can match it."""
    return hashlib.sha256(f"{FORMAT} {digest}".encode()).hexdigest()[:16]


def encode_model(model: Description, parts: Ensemble | Decoder, estimators: bool = True) -> bytes:
    """The contents of a model file. The same model always gives the same bytes."""
    arrays: Arrays = {}
    if isinstance(parts, Ensemble) and parts.weights is not None:
        arrays = {"weights": parts.weights, **_named("calibration/", parts.calibration)}
    for i, member in enumerate(parts.members):
        arrays[f"{i}/wanted"] = member.fitted.wanted
        own = stored_arrays(member.method, member.fitted) if estimators else member.fitted.arrays
        arrays |= {f"{i}/fitted/{name}": array for name, array in own.items()}
        arrays |= _named(f"{i}/calibration/", member.calibration)
        arrays |= _named(f"{i}/familiarity/", member.distribution)
        arrays |= _named(f"{i}/lab/", member.lab)
    if (size := sum(array.nbytes for array in arrays.values())) > MAX_MODEL_BYTES - 2**20:
        raise InputError(
            f"The model takes {size >> 20} MiB, and the limit is {MAX_MODEL_BYTES >> 20} MiB. "
            "Train on fewer channels with the setting `channels=A,B,...`."
        )
    manifest = msgspec.json.format(msgspec.json.encode(_manifest(model, parts)))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        # A ZipInfo has a fixed date, so the same model gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, np.array(array, order="C"), allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue(), zipfile.ZIP_DEFLATED
            )
    return file.getvalue()


def _named(prefix: str, part: Calibration | DistributionCheck | LabCheck | None) -> Arrays:
    return {prefix + name: array for name, array in asdict(part).items()} if part else {}


def _entry(member: FittedMethod) -> _MemberEntry:
    method, gain, shift = unwrapped(member.method)
    return _MemberEntry(
        method.name,
        msgspec.to_builtins(method.settings),
        method.montage,
        dict(member.fitted.summary),
        member.threshold,
        member.decision_range,
        gain,
        shift,
    )


def _manifest(model: Description, parts: Ensemble | Decoder) -> _Manifest:
    own = {name: getattr(model, name) for name in Description.__struct_fields__}
    if isinstance(parts, Decoder):
        own["decoder"] = _DecoderEntry(parts.classes, parts.priors, parts.markers, parts.choice)
    else:
        own["warnings"] += parts.advice
        own |= {name: getattr(parts, name) for name in ("setups", "n_local", "controls_only")}
    return _Manifest(
        format=FORMAT,
        version=VERSION,
        written_by=f"neuroverdict {version.VERSION}",
        notice=RESEARCH_ONLY,
        threshold=parts.threshold,
        members=list(map(_entry, parts.members)),
        **own,
    )


def read_model(
    path: Path, trusted: Iterable[Any] = ()
) -> tuple[Description, Ensemble | Decoder, list[str]]:
    """Read a model of any format up to `VERSION`, with notes on its age, or say what is wrong."""
    will_read(path)
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(
            f"Cannot read the model {path}: {error.strerror}. Check the name, or make one with "
            "`neuroverdict train`."
        ) from error
    try:
        with file, zipfile.ZipFile(file) as archive:
            manifest = _read_manifest(archive, path)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name[:-4]: _array(_unpacked(archive, name)) for name in names}
        outdated = upgrade(manifest, arrays)
        return *_build(msgspec.convert(manifest, _Manifest), arrays, list(trusted)), outdated
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a model file, or it is truncated or damaged ({str(error)[:120]}). "
            "Copy it again, or make one with `neuroverdict train`."
        ) from error


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError, AttributeError, ArithmeticError),
    *(SyntaxError, MemoryError),
)


def _unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the size that the entry declares, which has been checked."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is neither stored nor deflated")
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def _read_manifest(archive: zipfile.ZipFile, path: Path) -> Any:
    size = sum(entry.file_size for entry in archive.infolist())
    if size > MAX_MODEL_BYTES or archive.getinfo(_MANIFEST).file_size > _MOST_MANIFEST_BYTES:
        raise InputError(
            f"{path} would unpack to {size >> 20} MiB. No model that `neuroverdict train` writes "
            f"is over {MAX_MODEL_BYTES >> 20} MiB, or has so large a manifest. Check its origin."
        )
    plain = json.loads(_unpacked(archive, _MANIFEST))
    if plain["format"] != FORMAT:
        raise ValueError(f"its format is {plain['format']}")
    if plain["version"] > VERSION:
        raise InputError(
            f"{path} has the newer format {plain['version']}, and this release reads up to "
            f"format {VERSION}. Upgrade neuroverdict."
        )
    return plain


def _array(data: bytes) -> NDArray[Any]:
    """As `numpy.load`, except that a false header cannot make it allocate anything."""
    buffer = io.BytesIO(data)
    np.lib.format.read_magic(buffer)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(buffer)
    if dtype.kind not in "fiu":
        raise ValueError(f"it holds an array of {dtype}")
    flat = np.frombuffer(data, dtype, math.prod(shape), buffer.tell())
    return flat.reshape(shape, order="F" if fortran else "C").copy()


def _under(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _part(kind: type[T], prefix: str, arrays: Arrays) -> T | None:
    found = _under(prefix, arrays)
    return kind(**found) if found else None


def _build(
    manifest: _Manifest, arrays: Arrays, trusted: list[Any]
) -> tuple[Description, Ensemble | Decoder]:
    members = [_member(m, _under(f"{i}/", arrays), trusted) for i, m in enumerate(manifest.members)]
    scores = list(map(_probe, members))
    if entry := manifest.decoder:
        decoder = Decoder(members, threshold=manifest.threshold, **msgspec.structs.asdict(entry))
        decoder.probabilities(scores)
        return manifest, decoder
    ensemble = Ensemble(
        members,
        arrays.get("weights"),
        _part(Calibration, "calibration/", arrays),
        manifest.threshold,
        manifest.setups,
        stored_advice(manifest.warnings),
        manifest.n_local,
        manifest.controls_only,
    )
    decider = Decider(ensemble)
    for index, score in enumerate(scores):
        decider.update(index, Score(1, score))
    decider.predict()
    warnings = tuple(text for text in manifest.warnings if text not in ensemble.advice)
    return msgspec.structs.replace(manifest, warnings=warnings), ensemble


def _member(entry: _MemberEntry, arrays: Arrays, trusted: list[Any]) -> FittedMethod:
    kind = method_class(entry.method)
    method = kind(msgspec.convert(entry.settings, kind.settings_type), entry.montage)
    fitted = Fitted(arrays["wanted"], _under("fitted/", arrays), entry.summary)
    method, fitted = restored(method, fitted, trusted)
    if (entry.gain, entry.shift) != (1, 0):
        method = Adapted(method, entry.gain, entry.shift)
    calibration = _part(Calibration, "calibration/", arrays)
    distribution = _part(DistributionCheck, "familiarity/", arrays)
    lab = _part(LabCheck, "lab/", arrays)
    return FittedMethod(
        method, fitted, calibration, distribution, entry.threshold, entry.looks, lab
    )


def _probe(member: FittedMethod) -> float:
    """Score one made-up row, so that arrays which do not fit together fail now and not mid-run."""
    wanted, cohort = member.fitted.wanted, member.distribution
    if wanted.dtype.kind != "i" or wanted.min() < 0 or wanted.max() >= member.method.n_features:
        raise ValueError("it selects features that its method lacks")
    whole = cohort and cohort.mean.shape[1] == N_TRAITS + len(wanted)
    row = cohort.mean[-1, N_TRAITS:] if cohort and whole else np.zeros(len(wanted))
    with np.errstate(all="ignore"):
        score = float(member.scorer(row[None])[0])
    if not math.isfinite(score):
        raise ValueError("its score is not a number")
    signature = np.zeros(N_SIGNATURE)
    reviewed = member.reviewed(LEVELS[-1], Review(signature, signature, 0, row))
    member.checked_score(1, score, row, np.zeros(N_TRAITS), {}, reviewed)
    return score
