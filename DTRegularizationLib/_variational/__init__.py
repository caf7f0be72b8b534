"""The variational fit of Tschumperlé and Deriche."""
