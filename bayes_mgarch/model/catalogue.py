"""Models as plain data: TOML files, the ready-made ones among them, and the record in a fit."""

import tomllib
from collections.abc import Mapping
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bayes_mgarch.exceptions import ModelError, unknown
from bayes_mgarch.model.spec import ROLES, ModelSpec, key_in_files, names_errors, names_mean
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.by_series import BySeries
from bayes_mgarch.parts.correlation.adcc import ADCC, GDCC
from bayes_mgarch.parts.correlation.ccc import CCC
from bayes_mgarch.parts.correlation.dcc import DCC
from bayes_mgarch.parts.correlation.factor import FactorCorrelation
from bayes_mgarch.parts.correlation.full import AGDCC, QFDCC
from bayes_mgarch.parts.correlation.kernel import KernelCorrelation
from bayes_mgarch.parts.correlation.stcc import STCC
from bayes_mgarch.parts.correlation.tse_tsui import TseTsui
from bayes_mgarch.parts.covariance.bekk import BEKK
from bayes_mgarch.parts.covariance.dvec import DVEC
from bayes_mgarch.parts.covariance.exponential import MatrixEGARCH
from bayes_mgarch.parts.covariance.factor import FactorGARCH
from bayes_mgarch.parts.covariance.orthogonal import GOGARCH, OGARCH
from bayes_mgarch.parts.covariance.vec import VEC
from bayes_mgarch.parts.errors.copula import Copula
from bayes_mgarch.parts.errors.ged import GED, SkewGED
from bayes_mgarch.parts.errors.johnson import JohnsonSU
from bayes_mgarch.parts.errors.normal import Normal
from bayes_mgarch.parts.errors.student import SkewT, StudentT
from bayes_mgarch.parts.mean.arma import ARMA, VAR
from bayes_mgarch.parts.mean.constant import Constant, Zero
from bayes_mgarch.parts.mean.synchronized import Synchronized
from bayes_mgarch.parts.prior import from_table
from bayes_mgarch.parts.variance.aparch import APARCH, TGARCH
from bayes_mgarch.parts.variance.component import ComponentGARCH
from bayes_mgarch.parts.variance.damgarch import DAMGARCH
from bayes_mgarch.parts.variance.egarch import EGARCH
from bayes_mgarch.parts.variance.figarch import FIGARCH
from bayes_mgarch.parts.variance.gjr import GARCH, GJR
from bayes_mgarch.parts.variance.hexp import HExp
from bayes_mgarch.parts.variance.integrated import EWMA, IGARCH
from bayes_mgarch.parts.variance.mf2 import MF2
from bayes_mgarch.parts.variance.midas import MIDAS
from bayes_mgarch.parts.variance.realized import RealizedGARCH
from bayes_mgarch.parts.variance.switching import MarkovSwitching
from bayes_mgarch.parts.variance.tvgjr import TVGJR
from bayes_mgarch.parts.variance.vector.garch import VectorGARCH
from bayes_mgarch.parts.variance.vector.positive import HEAVY, MEM
from bayes_mgarch.parts.variance.vector.tvecc import TVECC

FORMAT_VERSION = 2
#: The defaults that an earlier version had for the options that a file leaves out.
_EARLIER_DEFAULTS = {1: {"effect": "additive"}}
_KEYS = ("format_version", "description", *(field.name for field in fields(ModelSpec)))
#: The package's own parts that a file may name. A user's parts are found in `Part.registry`.
PARTS: tuple[type[Part], ...] = (
    *(Zero, Constant, Synchronized, ARMA, VAR),
    *(GARCH, GJR, TGARCH, APARCH, EGARCH, TVGJR, DAMGARCH, VectorGARCH, MEM, HEAVY, TVECC),
    *(IGARCH, EWMA, ComponentGARCH, FIGARCH, MIDAS, MF2, MarkovSwitching, RealizedGARCH, HExp),
    *(BEKK, DVEC, VEC, FactorGARCH, MatrixEGARCH, OGARCH, GOGARCH),
    *(CCC, DCC, ADCC, GDCC, AGDCC, QFDCC, TseTsui, STCC, KernelCorrelation, FactorCorrelation),
    *(Normal, StudentT, SkewT, GED, SkewGED, JohnsonSU, Copula),
    BySeries,
)
#: What arch and rugarch call some of the parts.
_OTHER_NAMES = {
    **dict.fromkeys(("t", "student", "studentst", "std"), "studentt"),
    **dict.fromkeys(("skewstudent", "sstd"), "skewt"),
    **dict.fromkeys(("gaussian", "norm"), "normal"),
    "sged": "skewged",
    "gjrgarch": "gjr",
    "sgarch": "garch",
    "csgarch": "componentgarch",
    "realgarch": "realizedgarch",
    "jsu": "johnsonsu",
}


def part_named(role: str, name: str) -> Part:
    """Give a part with its default options, by its name here or in another package."""
    kinds = {kind.__name__.lower(): kind for kind in PARTS if issubclass(kind, ROLES[role])}
    key = "".join(filter(str.isalnum, name.lower()))
    if role == "mean" and key in ("ar", "ar1"):
        return ARMA(1, 0)
    key = _OTHER_NAMES.get(key, key)
    if key not in kinds:
        raise ModelError(unknown(f"kind of {role}", name, [x.__name__ for x in kinds.values()]))
    return kinds[key]()


def ready_made() -> dict[str, Path]:
    """Find the ready-made models: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def named_model[M: ModelSpec](name: str, kind: type[M]) -> M:
    """Read a ready-made model."""
    paths = ready_made()
    if name not in paths:
        raise ModelError(unknown("model", name, paths))
    return read_model(paths[name], kind)


def read_table(path: str | PathLike[str]) -> dict[str, Any]:
    """Parse a TOML file."""
    try:
        return tomllib.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ModelError(f"{path} is not valid TOML: {error}") from None


def read_model[M: ModelSpec](path: str | PathLike[str], kind: type[M]) -> M:
    """Read a TOML model."""
    table = read_table(path)
    try:
        return build_model(table, kind)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def build_model[M: ModelSpec](table: Mapping[str, Any], kind: type[M]) -> M:
    """Make a model of this class from plain data. Names are only looked up, never executed."""
    version = table.get("format_version", 1)
    if version not in range(1, FORMAT_VERSION + 1):
        raise ModelError(
            f"The model has format version {version!r}, and this release reads versions up to "
            f"{FORMAT_VERSION}. Upgrade bayes_mgarch."
        )
    for key in table:
        if key not in _KEYS:
            raise ModelError(unknown("key", key, _KEYS))
    priors = table.get("priors", {})
    if not isinstance(priors, Mapping):
        raise ModelError("priors must be a table with an entry for each parameter.")
    model = kind(
        **{role: _build_part(role, table[role], version) for role in ROLES if role in table},
        **{key: table[key] for key in ("fixed", "start", "scale") if key in table},
        priors={name: from_table(prior) for name, prior in priors.items()},
    )
    if version == 1 and not names_mean(model):
        model = replace(model, mean=Constant())
    # A file that names no errors means the skewed t, however the model is fitted.
    return model if names_errors(model) else replace(model, errors=SkewT())


def _build_part(role: str, table: Any, version: int) -> Any:
    options = dict(table) if isinstance(table, Mapping) else {"kind": table}
    foreign = (cls for cls in Part.registry.values() if not cls.__module__.startswith("bayes_m"))
    kinds: dict[str, type[Part]]
    kinds = {cls.__name__: cls for cls in (*PARTS, *foreign) if issubclass(cls, ROLES[role])}
    if role != "correlation":
        kinds["BySeries"] = BySeries
    name = options.pop("kind", None)
    if not isinstance(name, str) or name not in kinds:
        raise ModelError(unknown(f"kind of {role}", name, kinds))
    allowed = {key_in_files(field.name): field.name for field in fields(kinds[name])}
    for key, value in options.items():
        if key not in allowed:
            raise ModelError(unknown(f"option of {name}", key, allowed))
        if key in ROLES or key == "margins":
            options[key] = _build_part(key if key in ROLES else "errors", value, version)
        elif name == "BySeries" and key == "default" and value is not None:
            options[key] = _build_part(role, value, version)
        elif name == "BySeries" and isinstance(value, Mapping):
            options[key] = {
                series: _build_part(role, own, version) for series, own in value.items()
            }
    options = _EARLIER_DEFAULTS.get(version, {}) | options
    options = {allowed[key]: value for key, value in options.items() if key in allowed}
    try:
        return kinds[name](**options)
    except TypeError as error:
        raise ModelError(f"The options of {name} are not valid: {error}") from None
