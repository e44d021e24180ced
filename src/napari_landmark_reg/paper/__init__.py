"""The cases, schemes and tables of Allasia, Cavoretto and De Rossi. Internal."""
