"""Writing a model as an LP, MPS, NL or CBF file for another solver."""

from __future__ import annotations

import io
import os
import re
import tempfile
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from rpdsl.errors import DataError, SpecError
from rpdsl.files import check_writable, write_whole
from rpdsl.model.cbf import cbf_text
from rpdsl.model.layout import Layout
from rpdsl.model.pyomo.expand import expand
from rpdsl.model.pyomo.model import to_pyomo
from rpdsl.model.pyomo.reader import Reading, read_model
from rpdsl.model.pyomo.rows import PYOMO_LOCK, compiled_rows

# The cones that each format has no way to state.
_LACKS = {
    ".lp": {"exponential", "semidefinite"},
    ".mps": {"exponential", "semidefinite"},
    ".nl": {"semidefinite"},
    ".cbf": set(),
}
_LONGEST_LABEL = 100

# What readers of LP and MPS take for a number or a keyword, and the name of the writers' own variable.
_MISREAD = re.compile(
    r"[0-9(_]|e[0-9e]|inf|nan|(e|end|endata|free|st|subject|such|to|that|bounds?|bin|binary|binaries|gen|int"
    r"|generals?|integers?|semis?|sos[12]?|(min|max)(imi[sz]e|imum)?|name|objsense|rows|columns|rhs|ranges"
    r"|marker|quadobj|qc?matrix|[qc]section|sets|indicators|one_var_constant)$",
    re.IGNORECASE,
)

_Labeler = Callable[[Any], str]


def export(model: Any, path: str | os.PathLike[str], protected: Iterable[Path] = ()) -> None:
    """Write the model, with all that was added to it, in the format that the path's suffix names.

    The objective is in the user's units and sense. `protected` are input files that must not be overwritten.
    """
    suffix, protected = Path(path).suffix.lower(), tuple(protected)
    if suffix not in _LACKS:
        raise DataError(f"cannot tell a model format from the name `{path}`", fix=_ending(_LACKS))
    check_writable(path, protected)
    with PYOMO_LOCK:
        reading = read_model(model)
        features = reading.program.features
        if lacking := " and ".join(sorted(features & _LACKS[suffix])):
            raise SpecError(
                f"the {suffix[1:].upper()} format cannot hold this model's {lacking} cones",
                fix=_ending(other for other, lacks in _LACKS.items() if not features & lacks),
            )
        text = _text(reading, compiled_rows(model).arrays.layout.objective_scale, suffix)
    write_whole(path, text, protected)


def _ending(suffixes: Iterable[str]) -> str:
    return f"end the file's name in {' or '.join(suffixes)}"


def _text(reading: Reading, objective_scale: float, suffix: str) -> str:
    labels = _Labels()
    column_labels = [labels.of(column) for column in reading.columns]
    if suffix == ".cbf":
        return cbf_text(reading.program, objective_scale, column_labels)
    # Starting from the reading gives every format the same program that the backends solve.
    copy = to_pyomo(reading.program, Layout((), objective_scale))
    known = dict(zip(map(id, copy.compiled.columns), column_labels, strict=True))
    expand(copy)
    for added in reading.added:
        known |= {id(copy.expanded.row[row]): labels.fresh(_plain(added.name)) for row in added.rows}

    def labeler(component: Any) -> str:
        if id(component) not in known:
            known[id(component)] = labels.of(component)
        return known[id(component)]

    return {".lp": _lp_text, ".mps": _mps_text, ".nl": _nl_text}[suffix](copy, labeler)


def _lp_text(model: Any, labeler: _Labeler) -> str:
    from pyomo.repn.plugins.lp_writer import LPWriter

    stream = io.StringIO()
    LPWriter().write(model, stream, labeler=labeler)
    return stream.getvalue().replace(" ^ 2", "^2")  # SCIP cannot read a square with spaces in it.


def _mps_text(model: Any, labeler: _Labeler) -> str:
    from pyomo.repn.plugins.mps import ProblemWriter_mps

    try:
        with tempfile.TemporaryDirectory() as folder:
            scratch = Path(folder) / "model.mps"
            ProblemWriter_mps()(model, str(scratch), lambda capability: True, {"labeler": labeler})
            return scratch.read_text()
    except OSError as error:
        raise DataError(f"cannot write a temporary file for the MPS model: {error}") from error


def _nl_text(model: Any, labeler: _Labeler) -> str:
    """NL has no names and reorders the variables, so each one's label is a comment on its bounds."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    stream = io.StringIO()
    written = NLWriter().write(model, stream, linear_presolve=False, scale_model=False)
    lines = stream.getvalue().split("\n")
    for position, variable in enumerate(written.variables, start=lines.index("b") + 1):
        lines[position] += f"\t# {labeler(variable)}"
    return "\n".join(lines)


def _plain(text: str) -> str:
    """ASCII letters, digits and underscores only; accents are dropped, and other letters spelt by number."""
    letters = (char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    spelt = "".join(char if char.isascii() else f"u{ord(char):04x}" for char in letters)
    return re.sub(r"\W+", "_", spelt).strip("_")[:_LONGEST_LABEL]


class _Labels:
    """Gives out labels that every format accepts, and that differ even where case is ignored."""

    def __init__(self) -> None:
        self._uses: dict[str, int] = {}

    def of(self, component: Any) -> str:
        parent, index = component.parent_component(), component.index()
        name = _plain(parent.name.removeprefix("expanded."))
        return self.fresh(name if index is None else f"{name}({_plain(str(index))})")

    def fresh(self, wanted: str) -> str:
        label = wanted = f"x_{wanted}" if not wanted or _MISREAD.match(wanted) else wanted
        while label.lower() in self._uses:
            self._uses[wanted.lower()] += 1
            label = f"{wanted}_{self._uses[wanted.lower()]}"
        self._uses[label.lower()] = 1
        return label
