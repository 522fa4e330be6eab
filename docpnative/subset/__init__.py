"""The translator of the Python subset that docs/native-subset.md defines.

The front end (statements, expressions, functions, numbers, memory) turns a syntax tree into the typed form of
form.py. A printer (llvm.py) needs that form alone.
"""
