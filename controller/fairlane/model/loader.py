"""Read and write network files.

    network = load_network("examples/minimal.yaml")
    assert parse_network(dump_network(network)) == network

`load_network` also takes the formats of `fairlane.model.importers`, with their default options.
"""

import logging
import sys
from pathlib import Path
from typing import Any

import yaml

from fairlane.model.document import locate
from fairlane.model.errors import InputError
from fairlane.model.importers import Draft, ImportOptions, read_draft
from fairlane.model.importers.subscribers import import_subscribers
from fairlane.model.network import Network
from fairlane.model.text import read_text
from fairlane.model.units import AS_TEXT
from fairlane.model.validation import validate_file

SECTION_LIMITS = {
    "hosts": 20_000,
    "switches": 2_000,
    "links": 50_000,
    "subscribers": 100_000,
    "rules": 50_000,
}

_log = logging.getLogger(__name__)


def load_network(path: Path | str, options: ImportOptions | None = None) -> Network:
    """The checked network in a file. Raises `InputError`, and logs each assumption as a warning."""
    return parse_network(read_text(path), str(path), options)


def parse_network(text: str, name: str = "<network>", options: ImportOptions | None = None) -> Network:
    """Like `load_network`, for text. `name` is what messages call it, and what paths start from."""
    return _check(read_draft(text, name, options or ImportOptions()))


def add_subscribers(network: Network, path: Path | str, options: ImportOptions | None = None) -> Network:
    """The network with the subscribers of a CSV file, which replace those of the same name."""
    draft = Draft(str(path), options or ImportOptions())
    import_subscribers(read_text(path), draft, with_topology=False)
    listed = draft.tree["subscribers"]
    for name, subscriber in network.subscribers.items():
        if name not in listed:
            listed.add(name, subscriber, None)
    for section in network.model_fields_set - {"subscribers"}:
        draft.tree.add(section, getattr(network, section), None)
    return _check(draft)


def _check(draft: Draft) -> Network:
    tree = draft.tree
    for section, value in list(tree.items()):
        limit = SECTION_LIMITS.get(section, sys.maxsize)
        if isinstance(value, dict | list) and len(value) > limit:
            raise InputError(
                f"there are {len(value):,} {section}, and the limit is {limit:,}",
                file=draft.file,
                line=locate(tree, [section])[1],
                hint="split the network",
            )
        # A section whose entries are all commented out.
        if value is None and section in Network.model_fields:
            del tree[section]
    _anchor_key_files(tree, Path(draft.file).absolute().parent)
    network = validate_file(Network, tree, draft.file)
    for assumption in draft.assumptions:
        _log.warning("%s: %s", draft.file, assumption)
    return network


def _anchor_key_files(tree: dict[str, Any], folder: Path, depth: int = 3) -> None:
    """Certificates are named relative to the network file, wherever the command runs."""
    for key, value in tree.items():
        if key == "tls" and isinstance(value, dict) and value.keys() == {"ca", "certificate", "key"}:
            value.update({name: str(folder / path) for name, path in value.items() if isinstance(path, str)})
        elif isinstance(value, dict) and depth > 1:
            _anchor_key_files(value, folder, depth - 1)


def dump_network(network: Network) -> str:
    """A network file that loads as an equal network. Defaults are left out."""
    tree = network.model_dump(mode="json", exclude_defaults=True, by_alias=True, context=AS_TEXT)
    if not any(tree["switches"].values()):
        tree["switches"] = list(tree["switches"])
    root = yaml.SafeDumper(None, sort_keys=False, default_flow_style=True).represent_data(tree)  # type: ignore[arg-type]
    # One entry to a line, as people write them.
    assert isinstance(root, yaml.MappingNode)
    root.flow_style = False
    for key, section in root.value:
        if isinstance(section, yaml.CollectionNode):
            section.flow_style = key.value == "switches" and isinstance(section, yaml.SequenceNode)
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return str(yaml.serialize(root, Dumper=dumper, allow_unicode=True, width=10_000))
