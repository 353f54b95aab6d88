import io
import sys

import pytest

from caa._cli import main, terms_command


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_label_that_the_console_lacks_does_not_stop_a_command(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(terms_command, "run", lambda args: print("mesh ≥120", end=""))
    assert main(["terms"]) == 0
    assert console.buffer.getvalue() == rb"mesh \u2265120"


@pytest.mark.parametrize(("failure", "status"), [(PermissionError, 2), (KeyboardInterrupt, 130)])
def test_a_failure_says_where_its_results_were_kept(monkeypatch, capsys, failure, status):
    def run(args):
        error = failure()
        error.add_note("See new-results.")
        raise error

    monkeypatch.setattr(terms_command, "run", run)
    assert main(["terms"]) == status
    assert capsys.readouterr().err.endswith("\nSee new-results.\n")
