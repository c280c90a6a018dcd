"""usage: inline-reexports.py CRATE FILE.json...

Joins the rustdoc JSON of several crates, as if CRATE defined all their items.

cargo-semver-checks looks only at the items that a crate defines itself, and most of what `varanus`
promises is re-exported. Joined, those are checked too, whichever inner crate they have moved to.
"""

import json
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

# Under these keys, a number is an item's id.
ID_KEYS = {"id", "items", "impls", "fields", "tuple", "variants", "implementations"}
LOCAL = 0


def renumbered(value: Any, new_id: Callable[[int], int], is_id: bool = False) -> Any:
    if isinstance(value, list):
        return [renumbered(part, new_id, is_id) for part in value]
    if isinstance(value, dict):
        return {
            key: {} if key == "links" else renumbered(part, new_id, key in ID_KEYS)
            for key, part in value.items()
        }
    return new_id(value) if is_id and isinstance(value, int) else value


class Joined:
    def __init__(self, ours: list[str]) -> None:
        self.ids: dict[Hashable, int] = {}
        self.crate_ids = dict.fromkeys(ours, LOCAL)
        self.parts: dict[str, dict[int, Any]] = {"index": {}, "paths": {}, "external_crates": {}}

    def item_id(self, crate: Any, old: int) -> int:
        """Crates name one another's items by path. An item with none is its crate's own."""
        summary = crate["paths"].get(str(old))
        key = (summary["kind"], *summary["path"]) if summary else (name_of(crate), old)
        return self.ids.setdefault(key, len(self.ids))

    def crate_id(self, crate: Any, old: int) -> int:
        if old == LOCAL:
            return LOCAL
        external = crate["external_crates"][str(old)]
        new = self.crate_ids.setdefault(external["name"], len(self.crate_ids))
        if new != LOCAL:
            self.parts["external_crates"][new] = external
        return new

    def add(self, crate: Any) -> None:
        for part in ("index", "paths"):
            for old, entry in crate[part].items():
                new = self.item_id(crate, int(old))
                if entry["crate_id"] == LOCAL or new not in self.parts[part]:
                    moved = renumbered(entry, lambda old: self.item_id(crate, old))
                    moved["crate_id"] = self.crate_id(crate, entry["crate_id"])
                    self.parts[part][new] = moved


def name_of(crate: Any) -> str:
    return str(crate["index"][str(crate["root"])]["name"])


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    files = (json.loads(Path(path).read_text(encoding="utf-8")) for path in sys.argv[2:])
    crates = {name_of(crate): crate for crate in files}
    joined = Joined(list(crates))
    for crate in crates.values():
        joined.add(crate)
    outer = crates[sys.argv[1]]
    json.dump(outer | joined.parts | {"root": joined.item_id(outer, outer["root"])}, sys.stdout)


if __name__ == "__main__":
    main()
