"""What programs can rely on. To record a release: python tests/interface.py > tests/data/released/VERSION.json"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path

import cvmtc
from cvmtc.cli import cli, run

ENSEMBLE = "ensemble --dim 2 --size 5 --couplings ferro --samples 1"
COMMANDS = (
    "critical --dim 3", "critical --dim 2 --fields 0", "critical --dim 2 --composition 0.5", "critical --dim 2 --disorder pm:0.1",
    "critical --dim 2 --unit K", "sweep --dim 2 --temperatures 3 --composition 0.5", "lattices --lattice square",
    "critical --model MODEL", "table", "table --lattices square", "series",
    "derive --dim 2", "lattices square", "regions --dim 2", "sweep --dim 2 --temperatures 3",
    "sweep --dim 2 --temperatures 3 --messages", "extrapolate --dim 1", "solve MODEL --beta 1", ENSEMBLE,
    f"{ENSEMBLE} --summary", f"{ENSEMBLE} --temperatures 3", f"{ENSEMBLE} --temperatures 3 --per-sample",
    "extrapolate --dim 1 --fields 0,1 --unit K", "critical --dim 2 --spin 1 --crystal-field 0,1 --unit K",
    "extrapolate --dim 1 --composition 0.5 --unit K",
)  # fmt: skip


def arguments(function):
    """Each as its name, its default and, unless it must be named, its place. No caller sees the place of `**name`."""
    described = []
    for index, p in enumerate(inspect.signature(function).parameters.values()):
        place = {p.KEYWORD_ONLY: "", p.VAR_KEYWORD: " at any"}.get(p.kind, f" at {index}")
        described.append(f"{p.name}={'' if p.default is p.empty else repr(p.default)}{place}")
    return described


def members(value):
    if not inspect.isclass(value):
        return arguments(value)
    if issubclass(value, Exception):
        return [base.__name__ for base in value.__mro__]
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return [
        *arguments(value),
        *fields,
        *(name for name in vars(value) if not name.startswith("_") and name not in fields),
    ]


def columns(command):
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        (model := Path(folder, "model.txt")).write_text("0 1 1\n")
        without_simulation = ["--reference", "known"] if command.startswith("critical --dim") else []
        run([*command.replace("MODEL", str(model)).split(), "--csv", *without_simulation])
    return [f"{name} at {place}" for place, name in enumerate(out.getvalue().splitlines()[0].split(","))]


def describe():
    return {
        **{f"cvmtc.{name}": members(getattr(cvmtc, name)) for name in cvmtc.__all__},
        **{
            f"options of {name}": [flag for p in command.params for flag in (*p.opts, *p.secondary_opts)]
            for name, command in cli.commands.items()
        },
        **{f"columns of {command}": columns(command) for command in COMMANDS},
    }


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in describe().items()) + "\n}")
