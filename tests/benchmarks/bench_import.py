"""The time to import skvcopula, beside the parts of scikit-learn and pandas it uses."""

import subprocess
import sys

PEER = "import sklearn.pipeline, sklearn.model_selection, pandas"


def seconds(statement):
    code = f"from time import process_time as t; a = t(); {statement}; print(t() - a)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


if __name__ == "__main__":
    runs = [(seconds("import skvcopula"), seconds(PEER)) for _ in range(9)]
    ours, peer = map(min, zip(*runs, strict=True))
    print(f"skvcopula {ours:.2f} s, peer {peer:.2f} s, ratio {ours / peer:.2f}")
