"""What was written against 1.3.0 still runs, and what it stored still opens."""

from PIL import Image
from released.release import Release
from released.v1_3_0 import program

RELEASE = Release(program)


def test_the_program_gives_the_same_answers(tmp_path):
    made = program.compute(tmp_path)
    RELEASE.assert_same_answers(made, atol=1e-6, float32_rtol=1e-2, skip=program.REDRAWN)


def test_pickles_open_whole(tmp_path):
    stored = RELEASE.unpickle()
    RELEASE.assert_same_answers(stored, atol=1e-12)
    assert all(map(repr, stored.values()))
    stored["denoise"].save(tmp_path / "again.png")
    with Image.open(tmp_path / "again.png") as saved:
        assert saved.getexif()[271] == "Maker" and saved.info["icc_profile"]


def test_a_new_run_adds_to_a_results_folder(tmp_path, once):
    RELEASE.assert_a_run_updates_the_results(tmp_path, once("cache", lambda folder: None))


def test_parameter_files_open(tmp_path):
    RELEASE.assert_its_parameters_open(tmp_path)


def test_the_study_from_the_manual_reruns_into_its_results(tmp_path):
    RELEASE.assert_the_study_reruns(tmp_path)
