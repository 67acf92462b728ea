"""Fits as netCDF files. docs/files.md defines the format."""

import io
import json
from collections.abc import Mapping
from dataclasses import asdict
from datetime import timedelta, timezone
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch._version import __version__
from bayes_mgarch.data import seams, stale, units
from bayes_mgarch.data.regressors import aligned
from bayes_mgarch.data.returns import Returns, with_dates
from bayes_mgarch.data.timing import Links
from bayes_mgarch.exceptions import FitFileError, ModelError
from bayes_mgarch.fit import checksum, migration
from bayes_mgarch.fit.estimate import EstimateState
from bayes_mgarch.fit.posterior import SAMPLE_DIMS, PosteriorState, Reweighting
from bayes_mgarch.fit.state import FitState
from bayes_mgarch.inference.mcmc.diagnosis import Diagnosis
from bayes_mgarch.inference.qml.estimation import Optimum
from bayes_mgarch.inference.staged.plan import Plan, Stages
from bayes_mgarch.model.catalogue import build_model
from bayes_mgarch.model.spec import ModelSpec, describe
from bayes_mgarch.model.structure import Structure
from bayes_mgarch.model.synchrony import WEIGHTS
from bayes_mgarch.parts.parameters import SERIES, TIME
from bayes_mgarch.parts.prior import is_symbolic

FORMAT = "bayes_mgarch fit"
FORMAT_VERSION = 3
#: What the returns remember for the next update.
_REMEMBERED = seams.LAST, stale.ONGOING
#: The name of the fit in a folder of results.
FILE_IN_FOLDER = "fit.nc"
_HDF5_ERRORS = (OSError, ValueError, KeyError, RuntimeError)


def file_content(fit: FitState) -> bytes:
    """Give the bytes of a fit's file. HDF5 makes them in memory, as a full disk would crash it."""
    if any(map(is_symbolic, fit.spec.priors.values())):
        raise ModelError("A model whose priors depend on PyMC variables cannot be saved.")
    frame = fit.data.frame
    labels, index = _encode_index(frame.index)
    record: dict[str, Any] = {
        "series": frame.columns.tolist(),
        "series_name": frame.columns.name,
        "labelled": fit.data.labelled,
        "index": index,
        "n_fitted": fit.n_fitted,
        "corrected": fit.corrected,
        "units": frame.attrs.get("units"),
        "rounding": frame.attrs.get("rounding"),
        **{key: frame.attrs.get(key) for key in _REMEMBERED},
        "stated_as_returns": frame.attrs.get("kind") == "returns",
    }
    groups = {
        "data": xr.Dataset({"returns": ((TIME, SERIES), frame.to_numpy()), "index": (TIME, labels)})
    }
    regressors = fit.data.regressors
    if regressors is not None:
        groups["data"]["regressors"] = (TIME, "regressor"), regressors.to_numpy()
    if fit.data.ranges is not None:
        groups["data"]["ranges"] = (TIME, SERIES), fit.data.ranges
    if (links := fit.data.links) is not None:
        matrices = {name: (dims, getattr(links, name)) for name, dims in WEIGHTS.items()}
        groups["links"] = xr.Dataset({"terms": (("term", SERIES), links.terms), **matrices})
    if isinstance(fit, PosteriorState):
        record.update(kind="posterior", problems=fit.problems, notes=fit.sampler_notes)
        groups["posterior"] = _group(fit, fit.sampled, SAMPLE_DIMS)
        if fit.reweighting is not None:
            chosen = fit.reweighting.chosen.tolist()
            record["reweighting"] = asdict(fit.reweighting) | {"chosen": chosen}
        groups["sample_stats"] = _group(fit, fit.statistics, SAMPLE_DIMS)
    elif isinstance(fit, EstimateState):
        optimum = fit.optimum
        record.update(kind="estimate", method=fit.method, converged=optimum.converged)
        record.update(problems=optimum.problems, notes=optimum.notes)
        groups["estimate"] = _group(fit, optimum.values)
        groups["on_boundary"] = _group(fit, optimum.on_boundary)
        groups.update(
            {
                f"std_errors/{kind}": _group(fit, errors)
                for kind, errors in optimum.std_errors.items()
            }
        )
    if fit.stages is not None:
        record["stages"] = _describe_stages(fit.stages)
        groups["targets"] = _group(fit, fit.stages.targets)
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "checksum": checksum.LABEL,
        "written_by": __version__,
        "model": json.dumps(describe(fit.spec)),
        "fit": json.dumps(record, default=str),
    }
    return checksum.with_checksum(bytes(tree.to_netcdf(engine="h5netcdf")))


def _describe_stages(stages: Stages) -> dict[str, Any]:
    described = asdict(stages.plan) | {"left_out": list(stages.left_out.items())}
    if stages.diagnoses:
        described["mixing"] = stages.mixing.to_dict("split")
        described["diagnoses"] = [(name, asdict(own)) for name, own in stages.diagnoses.items()]
    return described


def _stages(described: Mapping[str, Any], targets: dict[str, np.ndarray], n: int) -> Stages:
    if any(x.shape not in ((), (n, n)) for x in targets.values()):
        raise ValueError("a target has the wrong shape")
    return Stages(
        Plan(migration.likelihood(described), described["shrink"]),
        targets,
        dict(described["left_out"]),
        pd.DataFrame(**described.get("mixing", {})),
        {name: Diagnosis(**own) for name, own in described.get("diagnoses", ())},
    )


def _group(
    fit: FitState, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    known = {name: dims for name, (dims, _, _) in fit.reported.items()}
    known.update({name: entry.dims for name, entry in fit.table.entries.items()})
    variables = {}
    for name, values in arrays.items():
        anonymous = [f"{name}_{axis}" for axis in range(len(leading), np.ndim(values))]
        variables[name] = (*leading, *known.get(name, anonymous)), values
    used = {dim for dims, _ in variables.values() for dim in dims}
    coords = {
        dim: list(map(str, ticks)) for dim, ticks in fit.structure.coords.items() if dim in used
    }
    return xr.Dataset(variables, coords)


def _encode_index(index: pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    if isinstance(index, pd.DatetimeIndex):
        zone = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
        if zone is None and index.tz is not None:
            named = str(getattr(index.tz, "_filename", "")).partition("zoneinfo/")[2]
            zone = named or index[0].utcoffset().total_seconds()
        details = {"type": "datetime", "unit": index.unit, "zone": zone, "freq": index.freqstr}
        return index.asi8, {**details, "name": index.name}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, {"type": "period", "freq": index.freqstr, "name": index.name}
    if isinstance(index, pd.TimedeltaIndex):
        return index.asi8, {"type": "timedelta", "unit": index.unit, "name": index.name}
    if index.dtype.kind in "iuf":
        return index.to_numpy(), {"type": "number", "name": index.name}
    return index.astype(str).to_numpy(dtype=object), {"type": "text", "name": index.name}


def _hashable(name: Any) -> Any:
    """Undo JSON's turning of tuples into lists."""
    return tuple(map(_hashable, name)) if isinstance(name, list) else name


def _decode_index(labels: np.ndarray, details: Mapping[str, Any]) -> pd.Index:
    kind = details["type"]
    name = _hashable(details["name"])
    if kind == "period":
        return pd.PeriodIndex.from_ordinals(labels, freq=details["freq"], name=name)
    if kind == "timedelta":
        return pd.Index(labels.view(f"timedelta64[{details['unit']}]"), name=name)
    if kind != "datetime":
        return pd.Index(labels.tolist(), name=name)
    index = pd.DatetimeIndex(labels.view(f"datetime64[{details['unit']}]"), name=name)
    zone = details["zone"]
    if zone is not None:
        zone = zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        index = index.tz_localize("UTC").tz_convert(zone)
    try:
        return pd.DatetimeIndex(index, freq=details["freq"])
    except ValueError:  # A custom calendar's name does not hold its holidays.
        return index


def load(path: str | PathLike[str], kind: type[ModelSpec]) -> FitState:
    """Implement `bayes_mgarch.load`. The model is made as an instance of `kind`."""
    path = Path(path).expanduser()
    if path.is_dir():
        path = path / FILE_IN_FOLDER
    content = path.read_bytes()
    version = _version(content)
    if version is not None and version > FORMAT_VERSION:
        raise FitFileError(
            f"{path} has format version {version}, and this release reads versions up to "
            f"{FORMAT_VERSION}. Upgrade bayes_mgarch."
        )
    if checksum.is_damaged(content):
        raise FitFileError(
            f"{path} is truncated or damaged: it does not match its checksum. Restore it from a "
            "copy, or fit the model again."
        )
    try:
        tree = xr.load_datatree(
            io.BytesIO(content), engine="h5netcdf", decode_times=False, decode_timedelta=False
        )
    except _HDF5_ERRORS as error:
        raise FitFileError(
            f"{path} is not a saved fit, or is truncated or damaged: {error}"
        ) from None
    if str(tree.attrs.get("format")) != FORMAT or not version:
        raise FitFileError(f"{path} is a netCDF file, but not a fit saved by bayes_mgarch.")
    try:
        return _rebuild(tree, version, kind)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise FitFileError(f"{path} is damaged or incomplete: {error!r}") from None


def _version(content: bytes) -> int | None:
    """Read a file's format version alone, which is safe even if the file is damaged."""
    try:
        with h5py.File(io.BytesIO(content)) as file:
            return int(np.ravel(file.attrs["format_version"])[0])
    except _HDF5_ERRORS:
        return None


def _arrays(node: Any) -> dict[str, np.ndarray]:
    return {str(name): variable.to_numpy() for name, variable in node.data_vars.items()}


def _rebuild(tree: xr.DataTree, version: int, kind: type[ModelSpec]) -> FitState:
    model = build_model(json.loads(tree.attrs["model"]), kind)
    record = json.loads(tree.attrs["fit"])
    stored = _arrays(tree["data"])
    columns = pd.Index(record["series"], name=record["series_name"])
    frame = pd.DataFrame(
        stored["returns"], _decode_index(stored["index"], record["index"]), columns
    )
    if version < 3 and record["index"]["type"] == "text":  # Arrow's dates were saved as text.
        frame = with_dates(frame)
    frame.attrs = units.record(frame, record.get("units"), record.get("rounding"))
    frame.attrs |= {key: record[key] for key in _REMEMBERED if record.get(key)}
    if record.get("stated_as_returns"):
        frame.attrs["kind"] = "returns"
    regressors = aligned(stored.get("regressors"), model.regressors, frame.index)
    data = Returns(frame, record["labelled"], regressors, ranges=stored.get("ranges"))
    if "links" in tree.children:
        data = data.linked(Links(**_arrays(tree["links"])))
    n_fitted = record["n_fitted"]
    problems = tuple(record.get("problems", ()))
    notes = tuple(record.get("notes", ()))
    shared = _arrays(tree["targets"]) if "stages" in record else {}
    stages = _stages(record["stages"], shared, len(columns)) if "stages" in record else None
    fit: FitState
    if record["kind"] == "posterior":
        draws = _arrays(tree["posterior"])
        statistics = _arrays(tree["sample_stats"])
        if version == 1:
            problems += tuple(migration.problems_of_posterior(Structure.of(model, data)))
        if version < 3 and stages is not None:
            stages = migration.of_staged_posterior(Structure.of(model, data), stages)
        fit = PosteriorState(model, data, draws, statistics, problems, notes, n_fitted, stages)
    else:
        kinds = tree["std_errors"].children if "std_errors" in tree.children else {}
        errors = {name: _arrays(node) for name, node in kinds.items()}
        values = _arrays(tree["estimate"])
        boundary = _arrays(tree["on_boundary"])
        optimum = Optimum(values, errors, boundary, record["converged"], problems, notes)
        if version == 1:
            optimum = migration.optimum(Structure.of(model, data), optimum, record["method"])
        if version < 3:
            optimum = migration.with_corrected_damgarch(Structure.of(model, data), optimum)
            if stages is not None:
                optimum = migration.of_staged_estimate(optimum)
        fit = EstimateState(model, data, optimum, record["method"], n_fitted, stages)
    # The kernels do not check shapes and lengths, so a damaged file must be refused here.
    for name in (
        name for name in fit.table.coefficients if name in fit.draws or name not in shared
    ):
        if fit.draws[name].shape[2:] != fit.structure.shape(fit.table.entries[name].dims):
            raise ValueError(f"{name} has the wrong shape")
    if not 0 < n_fitted <= len(frame):
        raise ValueError("the number of fitted dates is wrong")
    fit.corrected = record.get("corrected", False)
    if isinstance(fit, PosteriorState) and (learnt := record.get("reweighting")):
        return fit.with_reweighting(Reweighting(**learnt | {"chosen": np.array(learnt["chosen"])}))
    return fit
