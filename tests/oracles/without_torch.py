"""The command line as it runs in the plain install."""

import subprocess
import sys

_SCRIPT = """
import sys

class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name=name)

sys.meta_path.insert(0, NoTorch())
from dc_experiments.cli import main
sys.exit(main())
"""


def run_without_torch(arguments, folder):
    command = [sys.executable, "-c", _SCRIPT, *map(str, arguments)]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)
