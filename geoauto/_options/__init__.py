"""Option objects, and the choices that a keyword accepts."""
