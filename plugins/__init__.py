"""The built-in plugins. Reach them by name through docpcore: these modules are private."""
