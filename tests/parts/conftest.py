import textwrap

import pytest


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a user's file into the working folder, in a home of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "home"))

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text))

    return write
