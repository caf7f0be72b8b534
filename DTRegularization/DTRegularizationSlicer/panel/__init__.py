"""The panel: its controls, and the settings that they keep in the scene."""
