"""The manual says what the code does."""

import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from jobs import ROOT

import tenpy_lanczos
from simulations import self_energy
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


def test_the_tutorial_runs(monkeypatch):
    for folder in ("models", "simulations"):
        shutil.copytree(ROOT / folder, folder)
    monkeypatch.syspath_prepend(ROOT)
    names = {}
    blocks = re.findall(r"```(\w+)\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.DOTALL)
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
    pictures = re.findall(r"figures/(\w+\.png)", (DOCS / "tutorial.md").read_text())
    assert len(pictures) == 3 and all(Path(name).exists() for name in ["ring_poles.png", *pictures])


def test_every_public_name_and_every_key_of_a_spectrum_is_documented():
    api, output = (DOCS / "api.md").read_text(), (DOCS / "output.md").read_text()
    public = [*tenpy_lanczos.__all__, *(n for n in vars(tenpy_lanczos.Spectrum) if not n.startswith("_"))]
    assert [name for name in public if f"`{name}" not in api] == []
    keys = tenpy_lanczos.load(ROOT / "tests/data/format_1/compress_finished.h5").spectra[0].data
    assert [key for key in keys if f"`{key}`" not in output] == []


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(DOCS.glob("*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
def test_a_wheel_runs_the_main_job_outside_the_checkout():
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns(".*", "results", "build", "*.egg-info"))
    subprocess.run([sys.executable, "-m", "venv", "env"], check=True)
    subprocess.run(["env/bin/pip", "wheel", "--quiet", "--no-deps", "./source"], check=True)
    subprocess.run(["env/bin/pip", "install", "--quiet", *Path().glob("*.whl")], check=True)
    files = ["source/models/heisenberg_ring.yml", "source/simulations/k_pi.yml"]
    command = ["env/bin/python", "-m", "tenpy_lanczos", *files, "-o", "model_params.L", "8"]
    assert "0.5226743451" in subprocess.run(command, capture_output=True, text=True).stdout
