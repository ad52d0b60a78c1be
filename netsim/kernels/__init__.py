"""The event core and the compiled models. Nothing here knows of pydantic, SimPy or a scenario."""
