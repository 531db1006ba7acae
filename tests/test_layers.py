"""A package imports only from the layers below its own."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import skvcopula

LAYERS = [
    ["utils"],
    ["transport", "margins"],
    ["preprocessing", "copulas"],
    ["pipeline", "density", "regression", "timeseries", "dependence"],
    ["bounds", "inference", "datasets"],
    ["plotting"],
]
LAYER_OF = {name: level for level, names in enumerate(LAYERS) for name in names}
ROOT = Path(skvcopula.__file__).parent


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "entry", sorted(ROOT.glob("[a-z]*")), ids=lambda path: path.stem
)
def test_imports_go_downwards(entry):
    for path in (
        entry.rglob("*.py") if entry.is_dir() else ROOT.glob(f"{entry.stem}.py")
    ):
        for module in imported_modules(path):
            top, *rest = module.split(".")
            if top == "skvcopula" and rest[0] != entry.stem:
                assert LAYER_OF[rest[0]] < LAYER_OF[entry.stem], f"{path}: {module}"
            if top == "sklearn":
                assert not any(part.startswith("_") for part in rest), (
                    f"{path}: {module}"
                )


def test_heavy_imports_are_lazy():
    code = "import sys; from skvcopula import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "ot", "matplotlib", "arch", "tqdm", "dask"} & set(loaded)
