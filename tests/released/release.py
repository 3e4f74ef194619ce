"""The files that one release made, and the checks that every release's files must pass."""

import json
import pickle
import zipfile
from pathlib import Path
from unittest.mock import patch

import pandas as pd
from helpers import contents, reproduce, table
from numpy.testing import assert_allclose

from rlbp.compendium import manifest, parameters
from rlbp.publishing import runner, sources


class Release:
    def __init__(self, program):
        self.program = program
        self.folder = Path(program.__file__).parent

    def unpickle(self):
        return pickle.loads((self.folder / "objects.pickle").read_bytes())

    def unpack(self, name, folder):
        with zipfile.ZipFile(self.folder / f"{name}.zip") as archive:
            archive.extractall(folder)
        return folder

    def assert_same_answers(self, objects, atol, float32_rtol=0, skip=()):
        """The denoiser works in float32, so its last digits depend on the CPU."""
        answers = json.loads((self.folder / "answers.json").read_text())
        found = self.program.numbers(objects)
        assert found.keys() == answers.keys()
        for name, expected in answers.items():
            if name.startswith(skip):
                continue
            if expected is None:
                assert found[name] is None
            else:
                rtol = float32_rtol if name.startswith("denoise") else 0
                assert_allclose(found[name], expected, rtol=rtol, atol=atol, err_msg=name)

    def assert_its_parameters_open(self, folder):
        """A file with all the parameters of one of its runs is taken, with the values it has."""
        entries = manifest.read(self.unpack("results", folder)).values()
        runs = {entry["notebook"]: entry["parameters"] for entry in entries}
        for name in runs.keys() & {path.stem for path in sources.shipped()}:
            (folder / "old.json").write_text(json.dumps(runs[name]))
            with patch.object(runner, "execute", return_value=[]) as execute:
                reproduce(name, "-f", "old.json", cwd=folder)
            used = execute.call_args.args[0].values
            assert runs[name].keys() - used.keys() <= {*parameters.RETIRED}
            assert all(used[key] == value for key, value in runs[name].items() if key in used)

    def assert_the_study_reruns(self, tmp_path):
        """The study in the manual of that release gives the table that it gave then."""
        out = self.unpack("results", tmp_path / "out")
        released = table(out, "small_world")
        study = self.unpack("notebooks", tmp_path / "mine") / "small_world.ipynb"
        (out / "data/results/small_world.csv").unlink()
        reproduce(study, "--out", out, cwd=tmp_path)
        pd.testing.assert_frame_equal(table(out, "small_world"), released, atol=1e-4)
        assert (out / "figures/small_world.png").stat().st_size > 1000

    def assert_a_run_updates_the_results(self, folder, cache):
        """Rerun notebook 02 into the release's results folder, which must lose nothing."""
        out = self.unpack("results", folder / "out")
        before, entries = contents(out), manifest.read(out)
        verdicts = table(out, "claims")
        reproduce(
            "02",
            "-p",
            "points",
            12,
            "-p",
            "samples",
            64,
            "-p",
            "cache",
            cache,
            "--out",
            out,
            cwd=folder,
        )
        after = contents(out)
        assert after.keys() >= before.keys() and manifest.read(out).keys() >= entries.keys()
        for name, entry in entries.items():
            if entry["notebook"] not in ("02_mean_field", None):
                assert after[out / name] == before[out / name]
                assert manifest.read(out)[name] == entry
        figure = "figures/mean_field_phases.png"
        assert manifest.read(out)[figure]["solvers"] != entries[figure]["solvers"]
        assert manifest.Results(out).owns(figure)
        kept = table(out, "claims")[verdicts.columns].query("section != 'III E'")
        assert kept.to_csv(index=False) == verdicts.query("section != 'III E'").to_csv(index=False)
        assert (table(out, "claims").section == "III E").sum() == 1
        for name in ("mean_field_convergence", "mean_field_phases"):
            released = table(self.unpack("results", folder / "released"), name)
            pd.testing.assert_frame_equal(table(out, name), released, atol=1e-6)
