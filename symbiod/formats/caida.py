"""CAIDA's AS relationships: `provider|customer|-1` and `peer|peer|0`."""

import re
from pathlib import Path

from symbiod.scenario.contents import Cable, Read, Topology
from symbiod.scenario.model import TO_CUSTOMER, TO_PEER
from symbiod.scenario.place import Place
from symbiod.scenario.units import quoted

ROW = re.compile(
    r'^[ \t"]*+(?:AS)?(\d{1,10})[ \t"]*+\|[ \t"]*+(?:AS)?(\d{1,10})[ \t"]*+\|[ \t"]*+(-?\d+)\b',
    re.IGNORECASE | re.MULTILINE,
)
_RELATIONS = {"-1": TO_CUSTOMER, "0": TO_PEER}


def read(text: str, path: Path) -> Read:
    cables: dict[tuple[str, str], Cable] = {}
    records = 0
    for number, line in enumerate(text.split("\n"), start=1):
        if not (row := ROW.match(line)):
            if records and line.strip(' \t|"') and not line.lstrip().startswith("#"):
                Place(str(path), f"line {number}").fail(f"{quoted(line)} is not like 1|2|-1")
            continue
        first, second, relation = row.groups()
        if relation not in _RELATIONS:
            Place(str(path), f"line {number}").fail(
                f"the relationship {quoted(relation)} must be -1 (provider, customer) or 0 (peers)"
            )
        ends = (first, second) if first < second else (second, first)
        cables.setdefault(ends, Cable(first, second, relation=_RELATIONS[relation]))
        records += 1
    nodes = list(dict.fromkeys(name for cable in cables.values() for name in cable[:2]))
    topology = Topology(nodes, list(cables.values()), aliases={f"AS{n}": n for n in nodes})
    repeated = records - len(cables)
    assumed = [f"a pair's first relationship holds; later ones: {repeated:,}"] if repeated else []
    return Read("caida", topology, assumed, records)
