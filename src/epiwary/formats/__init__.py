"""Files in and out: TOML, SBML, XPPAUT, tables and edge lists."""
