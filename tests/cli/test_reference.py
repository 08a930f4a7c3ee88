"""`critical --reference`: the true T_c beside the cluster's."""

import csv
import json
import math
import shlex
from importlib import import_module

import pytest
from conftest import CONFIGS, DATA

import cvmtc
from cvmtc.analyses.critical_point import CriticalPoint
from cvmtc.analyses.lattice.true_values import differences
from cvmtc.analyses.references import Reference
from cvmtc.analyses.truth import by_simulation, extrapolation
from cvmtc.cli.headline import rounded

NEW_COLUMNS = ["reference_t_c", "reference_t_c_uncertainty", "reference_transition"]
SPIN_ONE_CUBIC = 3.19622
"""Butera and Pernici (2018)."""
DEFAULT = import_module("cvmtc.cli.critical").REFERENCE_OF_ONE_ROW


@pytest.fixture
def cli(cli, monkeypatch):
    """With the real default."""
    monkeypatch.setattr(import_module("cvmtc.cli.critical"), "REFERENCE_OF_ONE_ROW", DEFAULT)
    return cli


@pytest.fixture
def forbid_computing(monkeypatch):
    monkeypatch.setattr(extrapolation, "true_transition", None)


def test_one_row_gets_a_computed_reference_that_never_changes_t_c(cli):
    (row,), (known,) = (cli(f"critical --dim 3 --spin 1 --csv {more}").rows for more in ("", "--reference known"))
    t_c, uncertainty = float(row["reference_t_c"]), float(row["reference_t_c_uncertainty"])
    assert abs(t_c - SPIN_ONE_CUBIC) < 3 * uncertainty < 0.01 * t_c
    assert float(row["relative_error"]) == pytest.approx(t_c / float(row["t_c"]) - 1)
    assert (row["reference_transition"], row["reference_source"][:26]) == ("continuous", "computed here: Monte Carlo")
    assert (row["t_c"], known["reference_t_c"], list(row)[-3:]) == (known["t_c"], "", NEW_COLUMNS)
    assert cvmtc.critical(dim=3, spin=1, reference="quick").reference_t_c == t_c


def test_people_read_the_true_value_first_and_the_wrong_kind_is_the_first_note(cli):
    result = cli("critical --lattice triangular --coupling -1 --field 3")
    true, source, cluster = result.out.splitlines()[:3]
    assert (true[:16], true[-12:], "transfer matrix" in source) == ("true T_c = 1.343", ", continuous", True)
    assert cluster == "cluster triangle: T_c = 1.48, 10% too high"
    assert result.err.startswith("note: the true transition is continuous, not first-order")


@pytest.mark.usefixtures("forbid_computing")
def test_lists_python_and_published_lattices_compute_nothing(cli):
    assert [row["reference_t_c"] for row in cli("critical --dim 3 --spin 1 --crystal-field 0,1 --csv").rows] == ["", ""]
    assert cvmtc.critical(dim=3, spin=1).reference_t_c is None
    (row,) = json.loads(cli("critical --lattice square --reference full --format json").out)
    assert [row[name] for name in NEW_COLUMNS] == [pytest.approx(2 / math.asinh(1)), 0, "continuous"]


def test_a_list_can_ask_for_references_and_draw_them(cli, tmp_path):
    result = cli("critical --dim 2 --spin 1 --crystal-field 0,1 --reference quick --plot line.svg --csv")
    assert [float(row["reference_t_c"]) for row in result.rows] == pytest.approx([1.69356, 1.3986], rel=1e-3)
    assert list(result.rows[0])[-4:] == ["crystal_field", *NEW_COLUMNS]
    assert "true value" in (tmp_path / "line.svg").read_text()


def test_without_a_reference_the_note_gives_a_command_that_runs(cli, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(extrapolation, "QUICK_BUDGET", 1e-6)
        patch.setattr(by_simulation, "_QUICK_SECONDS", 1e-6)
        result = cli("critical --coupling 2 --set J2=-0.2 --csv --lattice", CONFIGS / "j1-j2-scan.toml")
    assert (result.status, [result.rows[0][name] for name in NEW_COLUMNS]) == (0, ["", "", ""])
    _, *words = shlex.split(result.rows[0]["note"].split("`")[-2])
    (row,) = cli("", *words, "--precision", "1e-3", "--csv").rows
    assert float(row["t_c"]) == pytest.approx(2 * 1.61, rel=3e-3)


@pytest.mark.parametrize("format", ["csv", "table"])
def test_ctrl_c_prints_the_row_without_its_reference(cli, monkeypatch, format):
    def interrupt(request):
        raise KeyboardInterrupt

    whole = cli(f"critical --dim 3 --spin 1 --reference known --format {format}")
    monkeypatch.setattr(extrapolation, "true_transition", interrupt)
    stopped = cli(f"critical --dim 3 --spin 1 --format {format}")
    assert (stopped.status, stopped.out, "has no reference" in stopped.err) == (130, whole.out, True)


@pytest.mark.parametrize(
    ("t_c", "reference", "notes"),
    [
        (2.03, Reference(0.5, 0, ""), []),
        (2.2, Reference(0.5, 0, "", None), ["the cluster's T_c is 10% too high"]),
        (1.8, Reference(0.5, 0, "", "first-order", True), ["the true transition is first-order", "the true order has", "the cluster's T_c is 10% too low"]),
        (2.0, Reference(math.inf, 0, ""), ["do not trust this: the true model does not order here"]),
        (0.0, Reference(0.5, 0, ""), ["do not trust this: the true model orders at T = 2,"]),
        (0.0, Reference(math.inf, 0, ""), []),
        (None, Reference(0.5, 0, ""), []),
    ],
)  # fmt: skip
def test_the_notes_are_the_measured_differences(t_c, reference, notes):
    point = CriticalPoint(lattice="", dim=3, cluster="pair", t_c=t_c, transition="continuous")
    assert [note[: len(start)] for note, start in zip(differences(point, reference), notes, strict=True)] == notes


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (994.912, 2.13, "994.9 +- 2.1"),
        (22931.4, 340, "22930 +- 340"),
        (2.26918531421, 0, "2.269185"),
        (4.5115e-21, 1.2e-23, "(4.512 +- 0.012)e-21"),
    ],
)
def test_a_value_is_rounded_to_its_uncertainty(value, uncertainty, text):
    assert rounded(value * (1 + 1e-12), uncertainty) == text


@pytest.mark.parametrize("options", ["--dim 2 --composition 0.5 --reference quick", "--dim 3 --reference slow"])
def test_refusals(cli, options):
    assert cli(f"critical {options}").status == 2


@pytest.mark.slow
def test_two_fits_that_pass_each_other_give_no_small_error_bar():
    """They do so at the width where the quick strips stop. The Monte Carlo gives 2.5171 +- 0.0009."""
    point = cvmtc.critical(DATA / "two-dimensions" / "bilayer-weak.toml", reference="quick")
    assert abs(point.reference_t_c - 2.5171) < 2.5 * point.reference_t_c_uncertainty


@pytest.mark.slow
def test_full_is_extrapolate():
    assert (
        cvmtc.critical("fcc", coupling=-1, reference="full").reference_beta_c
        == cvmtc.extrapolate("fcc", coupling=-1).beta_c
    )


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["magnets", "two-dimensions"])
def test_four_in_five_get_a_reference_within_a_percent_and_every_error_bar_holds(folder):
    rows = list(csv.DictReader((DATA / folder / "truth.csv").read_text().splitlines()))
    good = 0
    for row in rows:
        path, field = DATA / folder / f"{row['name']}.toml", float(row.get("field") or 0)
        point = cvmtc.critical(path, field=field, reference="quick", strict=False)
        if point.reference_t_c is not None and row["t_c"]:
            error = abs(point.reference_t_c - float(row["t_c"]))
            assert error <= 3 * math.hypot(point.reference_t_c_uncertainty, float(row["uncertainty"] or 0)), row["name"]
            good += error <= 0.01 * float(row["t_c"])
    assert good >= 0.8 * sum(bool(row["t_c"]) for row in rows)
