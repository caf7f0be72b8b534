"""Carry regions from a template onto a scan, by registering their FA with SimpleITK."""
