"""The event core and each compiled model. Nothing here knows of scenarios, pydantic or SimPy."""
