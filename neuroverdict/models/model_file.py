"""The model file: one zip of `manifest.json` and plain `.npy` arrays. Opening it runs no code."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from neuroverdict.base import version
from neuroverdict.base.errors import InputError
from neuroverdict.base.limits import MAX_MODEL_BYTES
from neuroverdict.base.output import RESEARCH_ONLY, atomic_path
from neuroverdict.models.confidence.calibration import Calibration
from neuroverdict.models.confidence.familiarity import N_TRAITS, Familiarity
from neuroverdict.models.judging import Member, Panel, Reading
from neuroverdict.models.method import Fitted
from neuroverdict.models.methods import method_class
from neuroverdict.models.model import Model
from neuroverdict.models.montage import Montage

FORMAT = "neuroverdict-model"
VERSION = 1
_MANIFEST = "manifest.json"
_MOST_MANIFEST_BYTES = 16 * 2**20
Arrays = dict[str, NDArray[Any]]


class _MemberEntry(Struct):
    method: str
    settings: dict[str, Any]
    montage: Montage
    summary: dict[str, Any]
    threshold: float | None


class _Manifest(Struct):
    format: str
    version: int
    written_by: str
    notice: str
    method: str
    classes: tuple[str, str]
    n_subjects: int
    validation: dict[str, float]
    simulated: bool
    threshold: float | None
    members: list[_MemberEntry]


def write_model(model: Model, path: Path, overwrite: bool) -> None:
    panel = model._panel
    arrays: Arrays = {} if panel.weights is None else {"weights": panel.weights}
    arrays |= _named("calibration/", panel.calibration)
    for i, member in enumerate(panel.members):
        arrays[f"{i}/wanted"] = member.fitted.wanted
        arrays |= {f"{i}/fitted/{name}": array for name, array in member.fitted.arrays.items()}
        arrays |= _named(f"{i}/calibration/", member.calibration)
        arrays |= _named(f"{i}/familiarity/", member.familiarity)
    if (size := sum(array.nbytes for array in arrays.values())) > MAX_MODEL_BYTES - 2**20:
        raise InputError(
            f"The model takes {size >> 20} MiB, and the limit is {MAX_MODEL_BYTES >> 20} MiB. "
            "Train on fewer channels with --set channels=A,B,..."
        )
    manifest = msgspec.json.format(msgspec.json.encode(_manifest(model)))
    with atomic_path(path, overwrite) as partial, zipfile.ZipFile(partial, "w") as archive:
        # A ZipInfo has a fixed date, so the same model gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, np.array(array, order="C"), allow_pickle=False)
            archive.writestr(
                zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue(), zipfile.ZIP_DEFLATED
            )


def _named(prefix: str, part: Calibration | Familiarity | None) -> Arrays:
    values = asdict(part) if part else {}
    return {prefix + name: v for name, v in values.items() if isinstance(v, np.ndarray)}


def _manifest(model: Model) -> _Manifest:
    panel = model._panel
    members = [
        _MemberEntry(
            member.method.name,
            msgspec.to_builtins(member.method.settings),
            member.method.montage,
            dict(member.fitted.summary),
            member.calibration.threshold if member.calibration else None,
        )
        for member in panel.members
    ]
    return _Manifest(
        format=FORMAT,
        version=VERSION,
        written_by=f"neuroverdict {version.VERSION}",
        notice=RESEARCH_ONLY,
        method=model.method,
        classes=model.classes,
        n_subjects=model.n_subjects,
        validation=dict(model.validation),
        simulated=model.simulated,
        threshold=panel.threshold,
        members=members,
    )


def read_model(path: Path) -> Model:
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
        return _build(manifest, arrays)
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
    if dtype.kind not in "fi":
        raise ValueError(f"it holds an array of {dtype}")
    flat = np.frombuffer(data, dtype, math.prod(shape), buffer.tell())
    return flat.reshape(shape, order="F" if fortran else "C").copy()


def _under(prefix: str, arrays: Mapping[str, NDArray[Any]]) -> Arrays:
    return {name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)}


def _calibration(prefix: str, arrays: Arrays, threshold: float | None) -> Calibration | None:
    found = _under(f"{prefix}calibration/", arrays)
    return Calibration(**found, threshold=threshold) if found else None


def _build(manifest: _Manifest, arrays: Arrays) -> Model:
    members = []
    for i, entry in enumerate(manifest.members):
        kind = method_class(entry.method)
        method = kind(msgspec.convert(entry.settings, kind.settings_type), entry.montage)
        fitted = Fitted(arrays[f"{i}/wanted"], _under(f"{i}/fitted/", arrays), entry.summary)
        member = Member(method, fitted, _calibration(f"{i}/", arrays, entry.threshold))
        if cohort := _under(f"{i}/familiarity/", arrays):
            member = replace(member, familiarity=Familiarity(**cohort))
        members.append(member)
    panel = Panel(members, arrays.get("weights"), _calibration("", arrays, manifest.threshold))
    _rehearse(panel)
    return Model(
        method=manifest.method,
        classes=manifest.classes,
        n_subjects=manifest.n_subjects,
        validation=manifest.validation,
        simulated=manifest.simulated,
        _panel=panel,
    )


def _rehearse(panel: Panel) -> None:
    """Score one made-up row, so that arrays which do not fit together fail now and not mid-run."""
    readings = []
    for member in panel.members:
        wanted = member.fitted.wanted
        if wanted.dtype.kind != "i" or wanted.min() < 0 or wanted.max() >= member.method.n_features:
            raise ValueError("it selects features that its method lacks")
        cohort = member.familiarity
        row = cohort.mean[-1, N_TRAITS:] if cohort else np.ones(len(wanted))
        with np.errstate(all="ignore"):
            score = float(member.scorer(row[None])[0])
        if not math.isfinite(score):
            raise ValueError("its score is not a number")
        readings.append(Reading(1, score, row, np.zeros(N_TRAITS)))
    panel.judge(readings)
