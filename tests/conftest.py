import logging

import pytest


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


@pytest.fixture(params=["compress", "tangent"])
def method(request):
    return request.param
