"""What a remote Zarr store, of format 2 or 3, says about itself."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xdrift.datasets.download import DownloadError, Server


@dataclass(frozen=True)
class Catalogue:
    """The metadata files of a store, by their keys, such as ``"lon/.zarray"``."""

    documents: dict[str, Any]
    consolidated: bool

    @classmethod
    def fetch(cls, server: Server, names: Iterable[str]) -> "Catalogue":
        """Read the consolidated metadata, or else ask for each array in ``names``."""
        if (summary := server.document(".zmetadata")) and "metadata" in summary:
            return cls(dict(summary["metadata"]), True)
        if root := server.document("zarr.json"):
            listed = (root.pop("consolidated_metadata", None) or {}).get("metadata")
            arrays = listed or {name: server.document(f"{name}/zarr.json") for name in names}
            found = {f"{name}/zarr.json": array for name, array in arrays.items() if array}
            return cls({"zarr.json": root, **found}, bool(listed))
        if not (group := server.document(".zgroup")):
            raise DownloadError("there is no Zarr store at that address")
        documents = {".zgroup": group, ".zattrs": server.document(".zattrs") or {}}
        for name in names:
            if array := server.document(f"{name}/.zarray"):
                if not (attrs := server.document(f"{name}/.zattrs")):
                    raise DownloadError(f"{name}/.zattrs is missing")
                documents |= {f"{name}/.zarray": array, f"{name}/.zattrs": attrs}
        return cls(documents, False)

    @property
    def arrays(self) -> list[str]:
        """The names of the arrays."""
        keys = (key.partition("/") for key in self.documents)
        return [name for name, _, file in keys if file in (".zarray", "zarr.json")]

    def agrees_with(self, other: "Catalogue") -> bool:
        """Whether both describe the same edition of a store."""
        shared = self.documents.keys() & other.documents.keys()
        texts = (json.dumps([c.documents[key] for key in sorted(shared)]) for c in (self, other))
        return bool(shared) and len(set(texts)) == 1

    def codecs(self, name: str) -> str:
        """The text that describes how an array is encoded."""
        array = self.documents.get(f"{name}/.zarray") or self.documents[f"{name}/zarr.json"]
        return json.dumps([array.get(key) for key in ("compressor", "filters", "codecs")])

    def write(self, store: Path, name: str = "") -> None:
        """Write the metadata of one array, or of the group itself."""
        (store / name).mkdir(parents=True, exist_ok=True)
        for file in (".zgroup", ".zarray", ".zattrs", "zarr.json"):
            if (key := f"{name}/{file}".lstrip("/")) in self.documents:
                (store / key).write_text(json.dumps(self.documents[key]))
