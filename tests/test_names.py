import ast
from collections import defaultdict
from pathlib import Path

import bglp

# Released configs name these as `_target_`.
RELEASED = {
    "data/datasets.py": {"Demo"},
    "tasks/risk/datasets.py": {"Demo", "File"},
    "tasks/spectra/datasets.py": {"Demo", "File"},
}


def test_no_two_classes_share_a_name():
    root = Path(bglp.__file__).parent
    files = defaultdict(list)
    for path in root.rglob("*.py"):
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef):
                files[node.name].append(path.relative_to(root).as_posix())

    shared = {(name, file) for name, own in files.items() if len(own) > 1 for file in own}
    assert shared == {(name, file) for file, names in RELEASED.items() for name in names}
