"""Other tools' files as networks: the P4 tutorials' topology.json, GraphML, GML and subscriber lists."""

import re
from pathlib import Path

from fairlane.model.document import LinedDict, parse_document
from fairlane.model.errors import InputError
from fairlane.model.importers.draft import Draft, ImportOptions
from fairlane.model.importers.graph_formats import read_gml, read_graphml
from fairlane.model.importers.subscribers import import_subscribers
from fairlane.model.importers.tutorial import import_tutorial, is_tutorial
from fairlane.model.importers.zoo import import_graph

__all__ = ["Draft", "ImportOptions", "read_draft"]


def read_draft(text: str, file: str, options: ImportOptions) -> Draft:
    """Read any supported format, known by the file's suffix or else by how it starts."""
    draft = Draft(file, options)
    match _format(text, Path(file).suffix.lower()):
        case "graphml":
            import_graph(read_graphml(text, file), draft)
        case "gml":
            import_graph(read_gml(text, file), draft)
        case "csv":
            import_subscribers(text, draft)
        case _:
            tree = parse_document(text, file)
            if not isinstance(tree, LinedDict):
                cause = "the file is empty" if tree is None else "this is not a network file"
                raise InputError(cause, file=file, line=1, hint="it needs `hosts:`, `switches:` and `links:`")
            if is_tutorial(tree):
                import_tutorial(tree, draft)
            elif options == ImportOptions():
                draft.tree = tree
            else:
                raise InputError(
                    "this is already a network file", file=file, hint="`fairlane-lab run --scale` scales one"
                )
    return draft


def _format(text: str, suffix: str) -> str:
    if suffix in (".yaml", ".yml", ".json"):
        return "yaml"
    head = re.sub(r"(?m)^[ \t]*#.*", "", text[:8192]).strip()
    if suffix == ".graphml" or head.startswith("<"):
        return "graphml"
    if suffix == ".gml" or re.search(r"(?m)^[ \t]*graph\s*\[", head):
        return "gml"
    table = re.match(r"(?i)[^{:\n]*\bname\"? ?[,;\t]", head) and not re.search(r"(?m)^hosts:", head)
    return "csv" if suffix in (".csv", ".tsv") or table else "yaml"
