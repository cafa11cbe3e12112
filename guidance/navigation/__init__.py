"""From measurements to the states that a controller acts on."""
