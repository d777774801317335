"""The manual says what the code does."""

import importlib
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from inspect import get_annotations
from operator import attrgetter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from jobs import ROOT

import tenpy_lanczos
from simulations import self_energy
from tenpy_lanczos import Map, Output, Spectrum
from tenpy_lanczos.cli import main
from tenpy_lanczos.parameters import operator_block, options

DOCS = ROOT / "docs"
BLOCKS = ["OperatorParams", "Term", "KrylovParams", "TruncParams", "SpectrumParams", "RunParams"]
BLOCKS += ["Converge", "Corners", "GroundStateParams"]


def table(block):
    rows = ["| key | default | meaning |", "|---|---|---|"]
    for f in fields((vars(options) | vars(operator_block))[block]):
        default = f"`{str(f.default).lower()}`" if isinstance(f.default, bool | int | float | str) else ""
        rows.append(f"| `{f.name}` | {default} | {f.metadata['doc']} |")
    return "\n".join(rows)


@pytest.mark.parametrize("block", BLOCKS)
def test_the_tables_of_options_follow_from_their_declarations(block):
    assert table(block) in (DOCS / "options.md").read_text(), "docs/options.md should hold:\n" + table(block)


def code_blocks(page):
    """The language and the text of each fenced block."""
    return re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_examples_of_the_readme_are_ones_that_the_tutorial_runs():
    readme, tutorial = code_blocks(ROOT / "README.md"), code_blocks(DOCS / "tutorial.md")
    assert [block[0] for block in readme if block in tutorial] == ["python", "yaml"]
    assert [block[0] for block in readme if block not in tutorial] == ["sh", "sh"]

    def commands(blocks):
        lines = [line for language, code in blocks if language == "sh" for line in code.splitlines()]
        return {tuple(shlex.split(line, comments=True)) for line in lines}

    assert commands(readme) - commands(tutorial) == {("./run.sh", "example"), ("./run.sh", "test")}


@pytest.mark.filterwarnings("ignore:.*diverges")
def test_the_tutorial_runs(monkeypatch, request):
    request.addfinalizer(lambda: plt.close("all"))
    for folder in ("models", "simulations"):
        shutil.copytree(ROOT / folder, folder)
    monkeypatch.syspath_prepend(ROOT)
    names = {}
    blocks = code_blocks(DOCS / "tutorial.md")
    for language, code in blocks:
        if language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "text":
            shown, (found,) = (
                np.loadtxt(code.splitlines()[1:], usecols=(1, 4)),
                tenpy_lanczos.load("ring.h5").spectra,
            )
            np.testing.assert_allclose(shown.T, [found.omega, found.weight], atol=2e-4)
        elif language == "sh":
            for line in code.splitlines():
                _, _, module, *arguments = shlex.split(line, comments=True)
                assert {"tenpy_lanczos": main, "simulations.self_energy": self_energy.main}[module](
                    arguments
                ) == 0
    assert {"yaml", "python", "sh", "text"} <= {language for language, _ in blocks}
    assert names["G"].shape == (3, 4, 4) and names["intensity"].shape == (40, 401)
    assert names["S"].shape == names["S_error"].shape == (50, 401) and names["chi"].real.item() > 0
    assert len(names["ax"].get_legend().get_texts()) == 3
    assert "diverges" in names["finer"].spectra[-1].warnings[0]
    assert "the ends" in tenpy_lanczos.load("chain.h5").spectra[0].warnings[0]
    pictures = re.findall(r"figures/(\w+\.png)", (DOCS / "tutorial.md").read_text())
    pictures.remove("temperatures.png")  # Its runs take minutes, and are no part of the tutorial.
    assert len(pictures) == 3
    pictures += ["ring_poles.png", "anisotropy.png", "map.png", "chain_map.png", "hot_inf_curves.png"]
    assert [name for name in pictures if not Path(name).exists()] == []


@pytest.mark.slow
def test_the_comparison_with_experiment_runs_and_its_fit_finds_the_couplings(request):
    request.addfinalizer(lambda: plt.close("all"))
    names, page = {}, DOCS / "experiment.md"
    for _, code in code_blocks(page):
        exec(code, names)
    assert np.all(np.abs(names["fit"].x - [5, 3]) < 2 * names["errors"]) and names["errors"].max() < 0.05
    assert names["A"].mu == pytest.approx(2, abs=0.02)  # It is U / 2 by the symmetry of particles and holes.
    assert abs(names["drude"] - 0.0589) < 1e-3
    assert all(Path(name).exists() for name in re.findall(r"figures/(\w+\.png)", page.read_text()))


def test_every_public_name_and_every_key_of_a_spectrum_is_documented():
    api, output = (DOCS / "api.md").read_text(), (DOCS / "output.md").read_text()
    assert [name for name in tenpy_lanczos.__all__ if f"`{name}" not in api] == []
    for kind, heading in (Spectrum, "Spectrum"), (Map, "Map"), (Output, "compute"):
        section = api.split(f"## `{heading}`")[1].split("\n## ")[0]
        public = {name for name in [*vars(kind), *get_annotations(kind)] if not name.startswith("_")}
        public -= {"findings"}  # It is the package's own form of `data`.
        assert [name for name in public if not re.search(rf"`{name}[`(]", section)] == []
    keys = tenpy_lanczos.load(ROOT / "tests/data/format_1/compress_finished.h5").spectra[0].data
    assert [key for key in keys if f"`{key}`" not in output] == []


def anchors(page):
    """The names under which GitHub links to the headings of a page."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


@pytest.mark.slow
def test_a_wheel_runs_the_main_job_outside_the_checkout():
    def left_out(folder, names):  # The checkout's results/ holds outputs, but the package's holds code.
        outputs = ["results"] if Path(folder) == ROOT else []
        return shutil.ignore_patterns(".*", "build", "*.egg-info", *outputs)(folder, names)

    shutil.copytree(ROOT, "source", ignore=left_out)
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    subprocess.run(["env/bin/pip", "wheel", "--quiet", "--no-deps", "./source"], check=True)
    subprocess.run(["env/bin/pip", "install", "--quiet", *Path().glob("*.whl")], check=True)
    files = ["source/models/heisenberg_ring.yml", "source/simulations/k_pi.yml"]
    command = ["env/bin/python", "-m", "tenpy_lanczos", *files, "-o", "model_params.L", "8"]
    assert "0.5226743451" in subprocess.run(command, capture_output=True, text=True).stdout


@pytest.mark.parametrize("page", ["method.md", "development.md"])
def test_the_guides_to_the_code_name_functions_that_exist(page):
    rows = re.findall(r"\| (`.*`) \| (\S+)\.py \|", (DOCS / page).read_text())
    assert len(rows) > 10
    for names, file in rows:
        module = importlib.import_module("tenpy_lanczos." + file.replace("/", "."))
        assert all(attrgetter(name)(module) for name in re.findall("`(.*?)`", names))
