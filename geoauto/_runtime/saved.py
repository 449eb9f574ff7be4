"""The type of what goes into, and comes out of, a JSON file."""

from typing import Any

# A file can hold anything, so whatever reads one converts and checks each value that it takes.
JsonObject = dict[str, Any]
