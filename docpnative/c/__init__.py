"""Print compiled objects as C99: their code, their generated loops, and what their memory first holds."""
