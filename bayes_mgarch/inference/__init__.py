"""All fitting. It gives plain draws and a record of how they were made, and knows no fit."""
