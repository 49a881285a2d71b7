"""What a fleet of batch jobs leaves behind."""

import os

from sweep._clusters import fleet


def test_the_runs_folder_goes_though_a_job_writes_to_it_at_the_last_moment(tmp_path, monkeypatch):
    (folder := tmp_path / "run").mkdir()
    late, rmdir = ["1.ended", "2.ended"], os.rmdir

    def rmdir_after_a_job_ends(*arguments, **options):
        if late:
            (folder / late.pop()).touch()
        rmdir(*arguments, **options)

    monkeypatch.setattr(os, "rmdir", rmdir_after_a_job_ends)
    fleet._remove(folder)
    assert not late and not folder.exists()
