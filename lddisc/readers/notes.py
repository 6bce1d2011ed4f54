"""What was assumed or dropped while files were read."""

from collections.abc import Iterator

from lddisc.grammar import counted


class Notes:
    """Each note once, in the order made. `heeded` holds the `data` keys that some reader has acted on."""

    def __init__(self) -> None:
        self._counts: dict[str, int | None] = {}
        self.heeded: set[str] = set()

    def append(self, text: str) -> None:
        self._counts.setdefault(text)

    def count(self, number: float, text: str) -> None:
        """A note for `counted`, whose number adds up over files and runs. Zero needs no note."""
        if number:
            self._counts[text] = (self._counts.get(text) or 0) + int(number)

    def __iter__(self) -> Iterator[str]:
        return (text if count is None else counted(count, text) for text, count in self._counts.items())
