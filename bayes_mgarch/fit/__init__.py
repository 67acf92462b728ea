"""The state of a fit: how it is made, moved forwards, forecast and saved."""
