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
from typing import Annotated, Any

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
from neuroverdict.models.decoding.decoder import Decoder
from neuroverdict.models.method import Fitted
from neuroverdict.models.methods import method_class
from neuroverdict.models.montage import Montage
from neuroverdict.models.upgrade import upgrade_cohort_model
from neuroverdict.streaming.signature import N_SIGNATURE

FORMAT = "neuroverdict-model"
VERSION = 4
_MANIFEST = "manifest.json"
_MOST_MANIFEST_BYTES = 16 * 2**20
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
    decoder: Decoder | None = None
    n_local: int = 0
    """The people of another lab with whom it was adapted."""


class _MemberEntry(Struct):
    method: str
    settings: dict[str, Any]
    montage: Montage
    summary: dict[str, Any]
    threshold: float | None
    looks: DecisionRange | None = None
    gain: Annotated[float, Meta(gt=0)] = 1.0
    shift: float = 0.0


class _Manifest(Description, kw_only=True, frozen=True):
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


def encode_model(model: Description, ensemble: Ensemble, estimators: bool = True) -> bytes:
    """The contents of a model file. The same model always gives the same bytes."""
    arrays: Arrays = {} if ensemble.weights is None else {"weights": ensemble.weights}
    arrays |= _named("calibration/", ensemble.calibration)
    for i, member in enumerate(ensemble.members):
        arrays[f"{i}/wanted"] = member.fitted.wanted
        own = stored_arrays(member.method, member.fitted) if estimators else member.fitted.arrays
        arrays |= {f"{i}/fitted/{name}": array for name, array in own.items()}
        arrays |= _named(f"{i}/calibration/", member.calibration)
        arrays |= _named(f"{i}/familiarity/", member.distribution)
        arrays |= _named(f"{i}/lab/", member.lab)
    if (size := sum(array.nbytes for array in arrays.values())) > MAX_MODEL_BYTES - 2**20:
        raise InputError(
            f"The model takes {size >> 20} MiB, and the limit is {MAX_MODEL_BYTES >> 20} MiB. "
            "Train on fewer channels with --set channels=A,B,..."
        )
    manifest = msgspec.json.format(msgspec.json.encode(_manifest(model, ensemble)))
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
    values = asdict(part) if part else {}
    return {prefix + name: v for name, v in values.items() if isinstance(v, np.ndarray)}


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


def _manifest(model: Description, ensemble: Ensemble) -> _Manifest:
    return _Manifest(
        format=FORMAT,
        version=VERSION,
        written_by=f"neuroverdict {version.VERSION}",
        notice=RESEARCH_ONLY,
        threshold=ensemble.threshold,
        members=list(map(_entry, ensemble.members)),
        setups=tuple(ensemble.setups),
        controls_only=ensemble.controls_only,
        **{name: getattr(model, name) for name in Description.__struct_fields__},
    )


def read_model(path: Path, trusted: Iterable[Any] = ()) -> tuple[Description, Ensemble]:
    """Read a model file of any format up to `VERSION`, or say what is wrong with it."""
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
        return _build(manifest, arrays, list(trusted))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a model file, or it is truncated or damaged ({str(error)[:120]}). "
            "Copy it again, or make one with `neuroverdict train`."
        ) from error


_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(ValueError, LookupError, TypeError, ArithmeticError, SyntaxError, MemoryError),
)


def _unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the size that the entry declares, which has been checked."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is neither stored nor deflated")
    with archive.open(entry) as file:
        return file.read(entry.file_size)


def _read_manifest(archive: zipfile.ZipFile, path: Path) -> _Manifest:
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
    return msgspec.convert(plain, _Manifest)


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


def _calibration(prefix: str, arrays: Arrays) -> Calibration | None:
    found = _under(f"{prefix}calibration/", arrays)
    return Calibration(**found) if found else None


def _build(manifest: _Manifest, arrays: Arrays, trusted: list[Any]) -> tuple[Description, Ensemble]:
    members = []
    for i, entry in enumerate(manifest.members):
        kind = method_class(entry.method)
        settings = msgspec.convert({**kind.stored_defaults, **entry.settings}, kind.settings_type)
        method = kind(settings, entry.montage)
        fitted = Fitted(arrays[f"{i}/wanted"], _under(f"{i}/fitted/", arrays), entry.summary)
        method, fitted = restored(method, fitted, trusted)
        if (entry.gain, entry.shift) != (1, 0):
            method = Adapted(method, entry.gain, entry.shift)
        calibration, cohort = _calibration(f"{i}/", arrays), _under(f"{i}/familiarity/", arrays)
        distribution = DistributionCheck(**cohort) if cohort else None
        lab = LabCheck(**found) if (found := _under(f"{i}/lab/", arrays)) else None
        looks = entry.looks or DecisionRange()
        members.append(
            FittedMethod(method, fitted, calibration, distribution, entry.threshold, looks, lab)
        )
    ensemble = Ensemble(
        members,
        arrays.get("weights"),
        _calibration("", arrays),
        manifest.threshold,
        manifest.setups,
        manifest.controls_only,
    )
    _check_arrays(ensemble)
    if manifest.decoder:
        manifest.decoder.probabilities(members, [0.0] * len(members))
    elif manifest.version < 4:
        ensemble, gained = upgrade_cohort_model(ensemble)
        manifest = msgspec.structs.replace(manifest, warnings=(*manifest.warnings, *gained))
    return manifest, ensemble


def _check_arrays(ensemble: Ensemble) -> None:
    """Score one made-up row, so that arrays which do not fit together fail now and not mid-run."""
    decider = Decider(ensemble)
    for index, member in enumerate(ensemble.members):
        wanted = member.fitted.wanted
        if wanted.dtype.kind != "i" or wanted.min() < 0 or wanted.max() >= member.method.n_features:
            raise ValueError("it selects features that its method lacks")
        cohort = member.distribution
        whole = cohort and cohort.mean.shape[1] == N_TRAITS + len(wanted)
        row = cohort.mean[-1, N_TRAITS:] if cohort and whole else np.zeros(len(wanted))
        with np.errstate(all="ignore"):
            score = float(member.scorer(row[None])[0])
        if not math.isfinite(score):
            raise ValueError("its score is not a number")
        signature = np.zeros(N_SIGNATURE)
        reviewed = member.reviewed(LEVELS[-1], Review(signature, signature, 0, row))
        member.checked_score(1, score, row, np.zeros(N_TRAITS), {}, reviewed)
        decider.update(index, Score(1, score))
    decider.predict()
