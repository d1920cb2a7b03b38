"""Controls, buttons, uploads and downloads."""
