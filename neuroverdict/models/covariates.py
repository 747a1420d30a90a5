"""Facts about a subject, such as age and sex, as the numbers that a method takes."""

_SEXES = {"f": 0.0, "female": 0.0, "w": 0.0, "m": 1.0, "male": 1.0}


def sex_code(text: str) -> float | None:
    """0 for female and 1 for male, or None for any other spelling."""
    return _SEXES.get(text.lower())
