"""Link models by name, or from the file that `calibrate` writes."""

import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path

from distspca.core import checks
from distspca.errors import InputError
from distspca.io.atomic import write_file
from distspca.io.files import read_text, reading
from distspca.io.results import strict_json
from distspca.net.ledger.cost import PRESETS, LinkModel, NodeModel

FORMAT_VERSION = 2  # 1 has no `nodes`
NUMBERS = ("latency", "bandwidth", "central_bandwidth", "overhead")


def numbers_of(model: LinkModel) -> dict[str, object]:
    """Return a model's four `NUMBERS` by name, in seconds and bytes a second."""
    return {name: vars(model)[name] for name in NUMBERS}


def write_link_model(path: Path, model: LinkModel) -> None:
    """Write a model as the JSON that `read_link_model` reads."""
    nodes = {name: vars(node) for name, node in model.nodes.items()}
    write_file(path, strict_json({"format_version": FORMAT_VERSION} | numbers_of(model) | {"nodes": nodes}))


def read_link_model(name: str) -> LinkModel:
    """Return the preset of this name, or else the model in the JSON file at this path."""
    if name in PRESETS:
        return PRESETS[name]
    if not (path := Path(name)).exists():
        raise InputError(f"--link {name!r} is neither a file nor one of {', '.join(PRESETS)}")
    with reading(path):
        try:
            stored = json.loads(read_text(path, None, []))
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error}") from None
        names = NUMBERS
        if not isinstance(stored, dict):
            raise InputError(f"a link file is a JSON object with {', '.join(names)}")
        if checks.count("format_version", stored.pop("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError("its format is from a newer distspca; upgrade to read it")
        # Anything but an object under that key is a remark, as it was in format 1.
        nodes = stored.pop("nodes") if isinstance(stored.get("nodes"), dict) else {}
        missing = [name for name in names if name not in stored]
        for key in stored:
            # Beside a whole model, a key that resembles none is the user's remark.
            if key not in names and ((hint := checks.suggestion(key, names) or _nodes_hint(stored[key])) or missing):
                raise InputError(f"unknown key {key!r}{hint}; a link file has {', '.join(names)}")
        if missing:
            raise InputError(f"{missing[0]} is missing; a link file has {', '.join(names)}")
        exceptions = {name: _node_model(name, node) for name, node in nodes.items()}
        return checked_link_model({name: stored[name] for name in names}, exceptions)


def checked_link_model(values: Mapping[str, object], nodes: Mapping[str, NodeModel] | None = None) -> LinkModel:
    """Make a model from the four `NUMBERS` in `values`. None may be negative, and no bandwidth zero."""
    latency, bandwidth, central, overhead = (
        checks.number(name, values[name], positive="bandwidth" in name) for name in NUMBERS
    )
    return LinkModel(latency, bandwidth, central, overhead, nodes or {})


def _node_model(name: str, stored: object) -> NodeModel:
    """Make one node's model from its entry under `nodes` in a link file."""
    known = [each.name for each in fields(NodeModel)]
    if not isinstance(stored, dict) or stored.keys() - known:
        raise InputError(f"node {name!r} must be an object with {' or '.join(known)}, but is {stored!r:.80}")
    given = {key: value for key, value in stored.items() if value is not None}
    return NodeModel(**{key: checks.number(f"{name}'s {key}", value, positive=True) for key, value in given.items()})


def _nodes_hint(value: object) -> str:
    """Return a hint if `value` looks like a node's settings, which under another key would pass for a remark."""
    inner = [value, *value.values()] if isinstance(value, dict) else []
    has_settings = any(isinstance(each, dict) and each.keys() & {"bandwidth", "speed"} for each in inner)
    return " (a node's own settings go under 'nodes')" if has_settings else ""
