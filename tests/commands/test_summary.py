"""The wording of what a command prints."""

import re

from support import json_of

from distspca.core.wording import and_more, plural


def test_the_coordinators_requests_are_not_called_rounds(command):
    flags = ("ee", "--cells", 2, "--max-iter", 1)
    summary, stored = command(*flags).stdout, json_of(command(*flags, "--json"), status=3)
    assert re.search(rf"(?m)^  requests +{stored['details']['rounds']['dinkelbach']} dinkelbach", summary)
    assert not re.search(r"(?m)^  rounds", summary)
    assert "after 1 iteration\n" in summary and "of 2 cells," in summary


def test_plurals_and_the_ends_of_lists():
    assert [plural("rank", count) for count in (0, 1, 2)] == ["ranks", "rank", "ranks"]
    assert [and_more(count, 3) for count in (2, 3, 4)] == ["", "", " and 1 more"]
