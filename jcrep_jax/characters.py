"""Which characters of a user's text may be shown as they are."""

import re

# Controls drive a terminal, overrides of direction reorder a line, and the rest break XML.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"\\\\|\\x[0-9a-f]{2}|\\u[0-9a-f]{4}|\\U00(?:0[0-9a-f]|10)[0-9a-f]{4}")


def printable(text: object) -> str:
    """Text with its unsafe characters spelled out. Spaces and joiners of any script stay."""
    return _UNSAFE.sub(lambda found: repr(found[0])[1:-1], str(text))


def printable_lines(text: object) -> str:
    return "\n".join(map(printable, str(text).split("\n")))


def readable(message: str) -> str:
    """Undoes what `repr` did to harmless characters of the names in a message."""

    def restored(found: re.Match[str]) -> str:
        character = "\\" if found[0] == "\\\\" else chr(int(found[0][2:], 16))
        return found[0] if character.isprintable() or _UNSAFE.match(character) else character

    return _ESCAPE.sub(restored, message)


def shortened(label: object, longest: int) -> str:
    text = printable(str(label)[: longest + 1])
    return text if len(text) <= longest else text[: longest - 1] + "…"
