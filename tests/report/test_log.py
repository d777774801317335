"""Where the table of results goes."""

from pathlib import Path

import pytest

from tenpy_lanczos.report.log import Log

OWN_SET_UP = {
    "version": 1,
    "handlers": {
        "screen": {"class": "logging.StreamHandler"},
        "file": {"class": "logging.FileHandler", "filename": "out.log"},
    },
    "loggers": {},
    "root": {"handlers": ["screen", "file"], "level": "INFO"},
}


@pytest.mark.parametrize("has_warnings", [False, True])
@pytest.mark.parametrize(
    "log_params",
    [{}, {"to_stdout": "INFO"}, {"to_stdout": "ERROR"}, {"to_file": "ERROR"}, {"dict_config": OWN_SET_UP}],
)
def test_the_table_is_printed_once_and_logged_once(log_params, has_warnings, capsys):
    log = Log(log_params)
    log.open(Path("out.h5"))
    log.table("the table", has_warnings)
    assert "".join(capsys.readouterr()).strip() == "the table"
    assert Path("out.log").read_text().count("the table") == 1
