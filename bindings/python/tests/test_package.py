"""The wheel as a whole: its dependencies, its licences, its types and its manual."""

import re
import subprocess
import sys
from importlib.metadata import distribution
from pathlib import Path

import pytest

MANUAL = Path(__file__).parents[3] / "docs" / "python.md"


def python(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("absent", "data"),
    [
        ("pandas polars pyarrow", "'bars.csv'"),
        ("polars pyarrow", "__import__('pandas').read_csv('bars.csv').astype({'time': str})"),
        ("pandas pyarrow", "__import__('polars').read_csv('bars.csv')"),
    ],
)
def test_no_other_frame_library_is_needed(bars_file, absent, data):
    code = f"import sys; sys.modules |= dict.fromkeys({absent.split()}); import vwapd; print(len(vwapd.calc({data})['vwap']))"
    assert python("-c", code, folder=bars_file.parent) == "3000\n"


@pytest.mark.parametrize("name", ["LICENSE-APACHE", "LICENSE-MIT"])
def test_the_installed_package_has_its_licences(name):
    installed = distribution("vwapd")
    assert name in installed.metadata.get_all("License-File", [])
    assert installed.read_text(f"licenses/{name}") == (MANUAL.parents[1] / name).read_text()


def test_the_manuals_examples_print_what_they_say(tmp_path):
    code = "".join(re.findall(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL))
    expected = re.findall(r"print\(.*  # (.*)", code)
    assert expected
    assert python("-c", code, folder=tmp_path).splitlines() == expected


def test_the_stubs_match_the_module_and_reach_users(tmp_path):
    python(
        "-m",
        "mypy.stubtest",
        "vwapd._native",
        "--mypy-config-file",
        MANUAL.parents[1] / "bindings/python/pyproject.toml",
        folder=tmp_path,
    )
    code = """
import vwapd
table: vwapd.Table = vwapd.calc("bars.csv", timezone="UTC", rolling=[5])
value: float = vwapd.VWAP().update(1, 1, 1, 1)  # type: ignore[assignment]
vwapd.calc("bars.csv", bands="wide")  # type: ignore[call-overload]
"""
    python("-m", "mypy", "--strict", "-c", code, folder=tmp_path)
