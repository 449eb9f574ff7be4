"""Sites, a formula and a neighbourhood, made into a Model."""
