import pytest

from pbux.cli import run


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        return run(list(map(str, arguments))), *capsys.readouterr()

    return call
