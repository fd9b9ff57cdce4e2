"""What the user wrote: frozen models, TOML loading and error reports. Imports no numerical library."""
