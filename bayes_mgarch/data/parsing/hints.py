"""How messages name the options that tell the reader how to read a file."""

COLUMNS = "columns=[...] (--columns)"


def option(name: str, value: str) -> str:
    """Spell an option both for Python and for the command line."""
    return f'{name}="{value}" (--{name.replace("_", "-")} {value})'
