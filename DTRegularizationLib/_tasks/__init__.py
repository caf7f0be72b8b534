"""The public functions: they check input and options, call a method, and record it."""
