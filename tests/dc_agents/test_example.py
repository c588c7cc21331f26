"""The one file of PPO that users copy."""

import runpy
import sys
from pathlib import Path

import pytest

torch = pytest.importorskip("torch")

EXAMPLE = Path(__file__).parents[2] / "examples" / "ppo_downloads.py"


def test_the_example_learns_and_ends_in_a_comparison(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    arguments = "--total-timesteps 80000 --num-envs 32 --test-episodes 3 --out report"
    monkeypatch.setattr(sys, "argv", ["ppo_downloads.py", *arguments.split()])
    monkeypatch.setattr(torch, "set_num_threads", lambda threads: None)
    script = runpy.run_path(str(EXAMPLE), run_name="__main__")
    summary = script["report"].summary
    assert summary["ppo"].utility > summary["greedy"].utility
    assert "robust" in capsys.readouterr().out and Path("report/report.json").exists()
