"""The docp command. These modules are private."""
