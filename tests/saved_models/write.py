"""Add the cases that the current format lacks: ``python -m tests.saved_models.write``.

Each file holds a pickled model, with its output on the first rows of its table. A file
that has been released is never rewritten.
"""

import gzip
import pickle
from pathlib import Path

from skvcopula.utils import FORMAT_VERSION
from tests.estimators import CASES, VARIANTS

if __name__ == "__main__":
    folder = Path(__file__).with_name(f"format_{FORMAT_VERSION}")
    folder.mkdir(exist_ok=True)
    for name, case in (CASES | VARIANTS).items():
        if not (path := folder / f"{name}.pickle.gz").exists():
            model = case.fit(case.table)
            saved = {"model": model, "output": case.apply(model, case.table[:12])}
            path.write_bytes(gzip.compress(pickle.dumps(saved, protocol=5), mtime=0))
