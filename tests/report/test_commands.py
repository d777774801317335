"""``show`` and ``plot`` give the numbers of an output, and refuse other files."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from jobs import job, simulate
from tenpy.tools import hdf5_io

from tenpy_lanczos import load
from tenpy_lanczos.cli import main
from tenpy_lanczos.exact import two_spinon_structure_factor
from tenpy_lanczos.report import plots

pytestmark = pytest.mark.xdist_group("report")


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    for name, L, k in ("ring8", 8, "pi"), ("ring12", 12, "pi"), ("scan", 8, "all"):
        operator = {"opname": "Sp", "k": k}
        simulate(
            job(L=L, method="tangent", N=20, operator=operator, output_filename=str(folder / f"{name}.h5"))
        )
    return {path.stem: str(path) for path in folder.glob("*.h5")}


def test_show_prints_and_exports_the_poles(outputs, capsys):
    assert main(["show", outputs["scan"], "--csv", "poles.csv", "--json", "poles.json"]) == 0
    said, spectra = capsys.readouterr().out, load(outputs["scan"]).spectra
    assert all(word in said for word in ("0.5226743451", "error bound", "Sum rule", "Truncation", "A|0> = 0"))
    rows = list(csv.DictReader(Path("poles.csv").read_text().splitlines()))
    for key in ("omega", "weight", "residual", "error_bound"):
        assert [float(row[key]) for row in rows] == np.concatenate(
            [getattr(s, key) for s in spectra]
        ).tolist()
    assert json.loads(Path("poles.json").read_text())["spectra"][4]["weight"] == spectra[4].weight.tolist()
    assert main(["show", outputs["scan"], "--spectrum", "4", "--weight-cut", "0.5", "--csv", "-"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 2


def edited(source, path, value, **attributes):
    shutil.copy(source, "theirs.h5")
    with h5py.File("theirs.h5", "r+") as file:
        del file[path]
        file[path] = value
        if attributes:
            file[path].attrs.update(attributes)
    return "theirs.h5"


@pytest.mark.parametrize("label", ["=1+1", "+1", "-1", "@x", "1e5"])
def test_labels_stay_text(outputs, label, capsys):
    assert main(["show", edited(outputs["ring8"], "spectra/0/label", label, type="str"), "--csv", "-"]) == 0
    assert capsys.readouterr().out.splitlines()[1].startswith(f"'{label},")


@pytest.mark.filterwarnings("ignore:Hdf5Saver")
@pytest.mark.parametrize(("path", "status"), [("psi", 0), ("spectra/0/label", 2)])
def test_a_file_cannot_run_code(outputs, path, status):
    class Toucher:
        def __reduce__(self):
            return shutil.copyfile, ("theirs.h5", "ran")

    shutil.copy(outputs["ring8"], "theirs.h5")
    with h5py.File("theirs.h5", "r+") as file:
        del file[path]
        hdf5_io.save_to_hdf5(file, Toucher(), path)
    assert main(["show", "theirs.h5"]) == main(["plot", "theirs.h5"]) == status and not Path("ran").exists()
    hdf5_io.load("theirs.h5")
    assert Path("ran").exists()


def test_what_is_no_output_is_refused(outputs):
    Path("text.h5").write_text("text")
    hdf5_io.save({"energy": 1.0}, "other.h5")
    hdf5_io.save(hdf5_io.load(outputs["ring8"]), "pickle.pkl")
    linked = edited(outputs["ring8"], "spectra", h5py.ExternalLink(outputs["ring12"], "spectra"))
    for name in ("absent.h5", "text.h5", "other.h5", "pickle.pkl", linked):
        assert main(["show", name]) == 2
    assert main(["show", outputs["ring8"], "--csv", outputs["ring8"]]) == 2
    assert (
        main(["plot", outputs["ring8"], "--kind", "map"])
        == main(["plot", outputs["ring8"], "--eta", "0"])
        == 2
    )


@pytest.mark.parametrize(
    ("names", "picture"),
    [(["ring8"], "ring8_poles.png"), (["scan"], "scan_map.png"), (["ring8", "ring12"], "ring8_rescaled.png")],
)
def test_plot_picks_the_fitting_picture(outputs, names, picture, capsys):
    assert main(["plot", *(outputs[name] for name in names)]) == 0
    assert capsys.readouterr().out == picture + "\n" and Path(picture).read_bytes().startswith(b"\x89PNG")


def test_plot_writes_pdf(outputs):
    assert main(["plot", outputs["ring8"], "--kind", "convergence", "-o", "steps.pdf"]) == 0
    assert Path("steps.pdf").read_bytes().startswith(b"%PDF")


def test_pictures_hold_the_numbers(outputs):
    (spectrum,) = spectra = load(outputs["ring12"]).spectra
    omega, curve = plots.poles(spectra, plots.View(eta=0.2)).axes[0].lines[0].get_data()
    np.testing.assert_allclose(curve, spectrum.broadened(omega, 0.2))
    omega, curve = plots.rescaled(spectra, plots.View()).axes[0].lines[-1].get_data()
    np.testing.assert_allclose(curve, 2 * two_spinon_structure_factor(np.pi, omega))
