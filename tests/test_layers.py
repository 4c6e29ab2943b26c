"""The packages are layers: each imports only from those listed before it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import pwagp

ROOT = Path(__file__).parents[1]
FOLDERS = {"pwagp": ROOT / "core/pwagp", "pwagp_service": ROOT / "service/pwagp_service"}

# Lowest first. Those in one string are peers, and do not import each other.
LAYERS = {
    "pwagp": [
        "errors types host",
        "blas",
        "runtime checks extras",
        "data",
        "cost",
        "distances",
        "kernels",
        "inference",
        "predictive",
        "methods",
        "model",
        "theory generator estimator",
        "__init__",
    ],
    "pwagp_service": [
        "__init__ errors logs pace demo",
        "settings cluster readers",
        "wire storage mapping",
        "handlers client",
        "jobs pages local",
        "service",
        "web",
        "cli",
        "__main__",
    ],
}

# What the core shares with the service, beyond what it exports to everybody.
SHARED_MODULES = {"pwagp.checks", "pwagp.errors", "pwagp.extras", "pwagp.types"}
SHARED_NAMES = {
    "host",  # a container's limits
    "check",  # the arguments of `fit`, so that a job is refused before it is queued
    *("Chart", "Sphere", "find_places"),  # longitudes and latitudes
    *("MAX_SAMPLES", "SUMMARY_SIZE", "Sketch", "Summary", "summarise", "with_summaries"),
    *("Observations", "memory_limit"),  # what an append added and was allowed, to do it again
    "ragged_rows",
}


def imports(package):
    """Each file's path in the package, with the dotted name of everything that it imports."""
    for path in sorted(FOLDERS[package].rglob("*.py")):
        file = path.relative_to(FOLDERS[package])
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                here = ".".join((package, *file.parts[:-1]))
                module = resolve_name("." * node.level + (node.module or ""), here)
                yield from ((file, f"{module}.{alias.name}") for alias in node.names)


def heights(package):
    return {name: i for i, layer in enumerate(LAYERS[package]) for name in layer.split()}


@pytest.mark.parametrize("package", LAYERS)
def test_every_module_and_package_has_a_layer(package):
    folder = FOLDERS[package]
    found = {path.relative_to(folder).parts[0] for path in folder.rglob("*.py")}
    assert {name.removesuffix(".py") for name in found} == set(heights(package))


@pytest.mark.parametrize("package", LAYERS)
def test_a_layer_imports_only_from_those_below_it(package):
    height, upward = heights(package), []
    for file, name in imports(package):
        top, source = [*name.split("."), ""][:2]
        source = source if source in height else "__init__"
        importer = file.parts[0].removesuffix(".py")
        if top == package and source != importer and height[source] >= height[importer]:
            upward.append(f"{file} imports {name}")
    assert upward == []


def test_the_core_never_imports_the_service():
    assert [file for file, name in imports("pwagp") if name.startswith("pwagp_service")] == []


def test_the_service_uses_only_what_the_core_exports_or_shares():
    used = [name.rpartition(".") for _, name in imports("pwagp_service") if name[:6] == "pwagp."]
    names = {name for module, _, name in used if module not in SHARED_MODULES}
    assert names - set(pwagp.__all__) <= SHARED_NAMES
