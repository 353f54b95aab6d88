"""From draws of the parameters and a table of landings to draws of the catch."""
