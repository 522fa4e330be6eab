"""What code in the native subset is written with: its types, its marks, and objects that Python shares with it.

Nothing here compiles. The compiler is the entry point `docp.runtime`, which is loaded when it is first needed.
"""
