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
        try:
            stored = json.loads(read_text(path, None, []))
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error}") from None
        names = [field.name for field in fields(LinkModel)]
        if not isinstance(stored, dict):
            raise InputError(f"a link file is a JSON object with {', '.join(names)}")
        if checks.count("format_version", stored.pop("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
            raise InputError("its format is from a newer distspca; upgrade to read it")
        missing = [name for name in names if name not in stored]
        for key in stored:
            # Beside a whole model, a key that resembles none is the user's remark.
            if key not in names and ((hint := checks.suggestion(key, names)) or missing):
                raise InputError(f"unknown key {key!r}{hint}; a link file has {', '.join(names)}")
        if missing:
            raise InputError(f"{missing[0]} is missing; a link file has {', '.join(names)}")
        return checked_link_model({name: stored[name] for name in names})


def checked_link_model(values: dict[str, object]) -> LinkModel:
    return LinkModel(
        **{name: checks.number(name, value, positive="bandwidth" in name) for name, value in values.items()}
    )
