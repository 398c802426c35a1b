import sys

import pytest

from tests.support import EXAMPLES
from twi import site_model
from twi._cli import main
from twi._site_file import load_site


@pytest.fixture(scope="session")
def site():
    return load_site(EXAMPLES / "lightning.toml")


@pytest.fixture(scope="session")
def lightning(site):
    return site_model(site)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Like the `twi` fixture, but in this process, which has imported numpy already."""
    monkeypatch.chdir(tmp_path)

    def run(*args, status=0):
        monkeypatch.setattr(sys, "argv", ["twi", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        assert (stop.value.code or 0) == status, printed.err
        return printed

    return run
