"""The methods, each a file or a folder. `registry` lists those that users can ask for."""
