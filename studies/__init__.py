"""Long simulations, each with a command of its own."""
