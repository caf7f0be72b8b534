"""The scene: nodes as the library's data, results as nodes, and what the views show."""
