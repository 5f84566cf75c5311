"""What docs/developing.md says of the tree, and import-linter does not check."""

from collections import Counter
from pathlib import Path

import networkx

ROOT = Path(__file__).parents[1]
SOURCES = [path for top in ("rsa_sim", "envs", "agents") for path in (ROOT / top).rglob("*.py")]


def test_no_folder_has_more_than_20_files():
    sizes = Counter(path.resolve().parent for path in set(map(Path.resolve, SOURCES)))
    assert len(sizes) > 20
    assert [folder for folder, size in sizes.items() if size > 20] == []


def test_each_file_starts_with_its_job():
    assert [path for path in SOURCES if not path.read_bytes().startswith(b'"""')] == []


def test_no_circle_of_imports_has_more_than_7_modules(need):
    graph = need("grimp").build_graph("rsa_sim", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    circles = networkx.strongly_connected_components(networkx.DiGraph(imports))
    assert [sorted(circle) for circle in circles if len(circle) > 7] == []
