"""No file is lost or left half written."""

import os

from helpers import contents

from rlbp.publishing import cli


def test_a_locked_file_leaves_every_result_as_it_was(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = ["reproduce", "02", "-p", "sizes", "10", "-p", "points", "2", "--out", "out"]
    assert cli.main(arguments) == 0
    before, replace = contents(tmp_path / "out"), os.replace

    def refuse(source, target):
        if str(target).endswith("02_mean_field.ipynb"):  # the last to be written
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    (tmp_path / "empty.yaml").touch()
    assert cli.main([*arguments, "-p", "beta", "3", "-f", "empty.yaml"]) == 1
    assert contents(tmp_path / "out") == before
    error = capsys.readouterr().err
    assert "02_mean_field.ipynb: Permission denied" in error and "empty.yaml is empty" in error
