"""An example of a fracframe plugin."""
