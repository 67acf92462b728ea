"""How tables write their numbers."""


def short(number: float) -> str:
    """Write a number with four significant digits, and counts in full."""
    return f"{number:.0f}" if 1e3 <= abs(number) < 1e7 else f"{number:.4g}"
