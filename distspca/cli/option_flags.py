"""The flags of a dataclass of options."""

from argparse import Namespace
from typing import TYPE_CHECKING

from distspca.cli.parsing import Parser, flag, flag_type
from distspca.core.options import alternatives, choices, declared
from distspca.core.rule_files import RuleFile, RuleFunction
from distspca.net.state import Saved

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


class _WordsOrRule(tuple[str, ...]):
    """The choices of a flag that also takes a user's function, as `rule.py` or `rules.py:name`."""

    def __contains__(self, word: object) -> bool:
        return super().__contains__(word) or RuleFile.named_by(word) is not None


def add_option_flags(parser: Parser, options: "type[DataclassInstance]") -> None:
    """Add a flag for each option that has a group: a switch, a choice or a value, by the field's type."""
    for field, option in declared(options):
        if option.group is None:
            continue
        add, name, kinds = parser.group(option.group).add_argument, flag(field.name), alternatives(field.type)
        text = option.help.replace("%", "%%")
        if field.type is bool:
            add(name, action="store_true", help=text)
        elif words := choices(field.type):
            if option.metavar is not None:  # argparse then does not list the choices
                text += f": {', '.join(words)}"
            if RuleFunction in kinds:
                words, text = _WordsOrRule(words), f"{text}; or your own rule, as FILE.py or FILE.py:FUNCTION"
            add(name, choices=words, default=field.default, metavar=option.metavar, help=text)
        else:
            parse = flag_type(option.parse) if option.parse else int if int in kinds else float
            add(name, type=parse, default=field.default, metavar=option.metavar, help=text)


def option_values(arguments: Namespace, options: "type[DataclassInstance]") -> Saved:
    """Return the values of those flags, as keywords of `options`."""
    return {field.name: vars(arguments)[field.name] for field, option in declared(options) if option.group is not None}
