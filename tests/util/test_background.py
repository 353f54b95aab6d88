import pytest

from caa._util.background import meanwhile


@pytest.mark.parametrize("cores", [1, 2])
def test_the_task_is_done_though_the_block_fails_and_its_own_error_is_raised(tmp_path, cores):
    with pytest.raises(KeyError), meanwhile((tmp_path / "done").touch, cores):
        raise KeyError
    assert (tmp_path / "done").exists()
    with pytest.raises(FileNotFoundError), meanwhile((tmp_path / "no" / "file").touch, cores):
        pass
