import pytest

from caa._util.messages import recording


@pytest.fixture
def file(tmp_path):
    """Write lines to a file, and give its path."""

    def write(*lines, name="fish.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def said():
    """A function that gives the notes and warnings so far."""
    with recording(mute=True) as messages:
        yield lambda: "\n".join(messages)
