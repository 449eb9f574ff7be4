"""Sites, and the layers, time steps and tiles that they are made of."""
