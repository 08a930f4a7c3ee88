"""The package works as a wheel, away from the checkout."""

import subprocess
import sys

import pytest
from conftest import ROOT


@pytest.mark.slow
def test_a_wheel_holds_everything(tmp_path):
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path, *tmp_path.glob("*.whl")], check=True)
    script = "import cvmtc; print(cvmtc.__file__, cvmtc.critical('fcc').reference_beta_c, cvmtc.series()[-1].exact)"
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout.split() == [str(tmp_path / "cvmtc" / "__init__.py"), "0.102069", "-13/24"]
