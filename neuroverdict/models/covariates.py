"""Facts about a subject, such as age and sex, as the numbers that a method takes."""

_FEMALE = ("f", "female", "w", "女", "女性", "여", "여성")
_MALE = ("m", "male", "男", "男性", "남", "남성")
_SEXES = dict.fromkeys(_FEMALE, 0.0) | dict.fromkeys(_MALE, 1.0)


def sex_code(text: str) -> float | None:
    """0 for female and 1 for male, or None for any other spelling."""
    return _SEXES.get(text.lower())
