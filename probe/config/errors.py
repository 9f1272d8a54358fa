"""How a wrong setting is described."""

from collections.abc import Iterable

KeyPath = tuple[str | int, ...]
_MAX_SHOWN = 60
_MAX_LISTED = 12


class SettingError(ValueError):
    """A section's own check failed. `path` leads from that section to the setting at fault."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path: KeyPath = path


def place_of(path: KeyPath) -> str:
    """Such as `streams[2].match`."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path).lstrip(".")


def quoted(text: str) -> str:
    return repr(text if len(text) <= _MAX_SHOWN else f"{text[:_MAX_SHOWN]}...")


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    from difflib import get_close_matches

    choices = list(choices)
    word = word[:_MAX_SHOWN].lower()
    close = get_close_matches(word, choices, n=1, cutoff=cutoff)
    related = [choice for choice in choices if len(word) > 2 and choice.startswith(word)]
    return next(iter(close + related), None)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest right word, or all of them when none is near and they are few."""
    choices = list(choices)
    match = nearest(word, choices, cutoff=0.6 if len(choices) <= _MAX_LISTED else 0.0)
    return f"did you mean '{match}'?" if match else f"expected one of: {', '.join(choices)}"
