"""What a recorded evaluation depended on, and so whether it still holds.

Bounds, limits, senses and levels are no part of that: they only judge the values.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from torch_eral.arguments import listed
from torch_eral.evaluation.signature import digest

OTHER_OUTPUTS = ""  # the key of `Revision.readings` for the outputs that it does not name


class Revision(NamedTuple):
    """The design's columns, and digests of each input and of how each output is read.

    An input's key names it for a message, such as "the template beam.in".
    """

    variables: list[str]
    inputs: dict[str, str]
    readings: dict[str, str]

    @property
    def fingerprint(self) -> str:
        return f"p{digest([sorted(self.variables), self.inputs, self.readings])}"

    def reads_alike(self, other: "Revision", output: str) -> bool:
        first, second = (
            revision.readings.get(output, revision.readings.get(OTHER_OUTPUTS))
            for revision in (self, other)
        )
        return first == second

    def change_since(self, old: "Revision", outputs: Sequence[str]) -> str | None:
        """What makes the old values of these outputs stale, if anything. Added variables aside."""
        if gone := [title for title in old.variables if title not in self.variables]:
            return f"the problem no longer has {listed(gone)}"
        changed = [
            key for key in old.inputs | self.inputs if old.inputs.get(key) != self.inputs.get(key)
        ]
        changed += [f"the reading of {name}" for name in outputs if not self.reads_alike(old, name)]
        return f"{listed(changed)} changed" if changed else None


def stored_revisions(description: Mapping[str, Any]) -> dict[str, Revision]:
    """By fingerprint. One that was edited no longer has its fingerprint, and is left out."""
    stored = description.get("revisions")
    found = {}
    for fingerprint, parts in stored.items() if isinstance(stored, dict) else ():
        if _are(parts, (list, dict, dict)) and all(isinstance(title, str) for title in parts[0]):
            found[fingerprint] = Revision(*parts)
    return {key: revision for key, revision in found.items() if revision.fingerprint == key}


def _are(parts: Any, kinds: Collection[type]) -> bool:
    return isinstance(parts, list) and list(map(type, parts)) == list(kinds)
