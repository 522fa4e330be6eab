"""Write a solver or a controller as a folder of plain C."""
