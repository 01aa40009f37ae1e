"""Published topologies, by their topohub name."""

import collections
import json
import unicodedata
from pathlib import Path

import topohub

from symbiod.scenario.place import Place
from symbiod.scenario.topology import Topology

NS_PER_KM = 5000


def published_topology(source: object, place: Place) -> Topology:
    """A node without a name is called by its id, and one whose name repeats, "name#id"."""
    root = Path(topohub.__file__).parent / "data"
    files = {str(path.relative_to(root))[: -len(".json")]: path for path in root.rglob("*.json")}
    name = place.name(source)
    by_last_part = [key for key in files if key.lower().endswith(f"/{name.lower()}")]
    if name not in files and 0 < len(by_last_part) < 5:
        place.fail(f'no topology "{name}"; did you mean "{max(by_last_part)}"?')
    # topohub.get() leaves the file open, and decodes it by the locale.
    graph = json.loads(place.look_up(name, files, "topohub name").read_bytes())

    labels = {
        node["id"]: unicodedata.normalize("NFC", str(node.get("name") or node["id"]).strip())
        for node in graph["nodes"]
    }
    uses = collections.Counter(labels.values())
    names = {id_: label if uses[label] == 1 else f"{label}#{id_}" for id_, label in labels.items()}
    cables = [
        (names[edge["source"]], names[edge["target"]], round(edge["dist"] * NS_PER_KM))
        for edge in graph["edges"]
        if edge["source"] != edge["target"]
    ]
    by_text = {str(id_): name for id_, name in names.items()}
    demands = {
        (by_text[source], by_text[target]): size
        for source, row in graph["graph"].get("demands", {}).items()
        for target, size in row.items()
    }
    return Topology(list(names.values()), cables, demands=demands)
