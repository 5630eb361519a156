"""Places on the command line."""

from argparse import ArgumentTypeError

PLACE_HELP = "X, X,Y or lon=LON,lat=LAT"


def place(text: str) -> list[float] | dict[str, float]:
    """The value of an option that names a place."""
    try:
        if "=" in text:
            return {key.strip(): float(value) for key, value in (part.split("=") for part in text.split(","))}
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"'{text}' is not a place. Write {PLACE_HELP}, without spaces") from None
