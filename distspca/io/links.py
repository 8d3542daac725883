"""Link models by name, or from the file that `calibrate` writes."""

import json
from dataclasses import asdict, fields
from pathlib import Path

from distspca.core import checks
from distspca.errors import InputError
from distspca.io.atomic import write_file
from distspca.io.files import read_text, reading
from distspca.io.results import strict_json
from distspca.net.cost import PRESETS, LinkModel

FORMAT_VERSION = 1


def write_link_model(path: Path, model: LinkModel) -> None:
    write_file(path, strict_json({"format_version": FORMAT_VERSION} | asdict(model)))


def read_link_model(name: str) -> LinkModel:
    if name in PRESETS:
        return PRESETS[name]
    if not (path := Path(name)).exists():
        raise InputError(f"--link {name!r} is neither a file nor one of {', '.join(PRESETS)}")
    with reading(path):
        stored = json.loads(read_text(path, None, []))
        if stored.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise InputError(f"format {stored['format_version']} is from a newer distspca; upgrade to read it")
        return checked_link_model({field.name: stored.get(field.name) for field in fields(LinkModel)})


def checked_link_model(values: dict[str, object]) -> LinkModel:
    return LinkModel(
        **{name: checks.number(name, value, positive="bandwidth" in name) for name, value in values.items()}
    )
