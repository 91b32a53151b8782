"""Files are written whole or not at all."""

import pytest

from harmonica_polyprism.io.output import write_whole


def test_the_old_file_stays_until_the_new_one_is_complete(tmp_path):
    path = tmp_path / "grid.nc"
    path.write_text("old")
    ordinary_mode = path.stat().st_mode
    with write_whole(path) as draft:
        draft.write_text("new")
        assert draft.suffix == ".nc"
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert path.stat().st_mode == ordinary_mode
    assert list(tmp_path.iterdir()) == [path]


def test_the_draft_lies_in_a_folder_with_the_usual_permissions(tmp_path):
    (tmp_path / "usual").mkdir()
    with write_whole(tmp_path / "grid.nc") as draft:
        draft.write_text("new")
        assert draft.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_only_the_old_file(tmp_path, failure):
    def write_half(path):
        with write_whole(path) as draft:
            draft.write_text("half")
            raise failure

    path = tmp_path / "grid.nc"
    path.write_text("old")
    with pytest.raises(failure):
        write_half(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_is_written_through(tmp_path):
    link = tmp_path / "link.nc"
    try:
        link.symlink_to(tmp_path / "grid.nc")
    except OSError:
        pytest.skip("this user may not make symbolic links")
    with write_whole(link) as draft:
        draft.write_text("new")
    assert (tmp_path / "grid.nc").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent/grid.nc", "grid.nc in .*absent.*folder that exists"), (".", "not a regular file")],
)
def test_an_impossible_path_is_refused_before_any_work(tmp_path, name, message):
    with pytest.raises(OSError, match=message), write_whole(tmp_path / name):
        pytest.fail("The work was started.")
