"""These fixtures serve the tests of every folder."""

import logging

import pytest
import tenpy
from jobs import job
from marks import METHODS, slow


@pytest.fixture(autouse=True)
def own_folder_and_log(tmp_path, monkeypatch):
    """Each test works in a folder of its own, and undoes TeNPy's logging set-up."""
    monkeypatch.chdir(tmp_path)
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    yield
    for handler in set(root.handlers) - set(handlers):
        handler.close()
    root.handlers, root.level = handlers, level
    logging.captureWarnings(False)


@pytest.fixture(params=[each if each in ("evolve", "tangent") else slow(each) for each in METHODS])
def method(request):
    """The default run takes one method for each kind of vector: separate MPS, and tangent vectors."""
    return request.param


@pytest.fixture(scope="session")
def ring():
    """Return the model of the Heisenberg ring of 12 sites, and its ground state from TeNPy's own DMRG."""
    model = tenpy.SpinModel(job(L=12)["model_params"])
    psi = tenpy.MPS.from_lat_product_state(model.lat, [["up"], ["down"]])
    options = {"mixer": True, "max_E_err": 1e-13, "trunc_params": {"chi_max": 100, "svd_min": 1e-13}}
    tenpy.TwoSiteDMRGEngine(psi, model, options).run()
    return model, psi
