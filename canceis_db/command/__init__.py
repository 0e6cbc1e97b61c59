"""The command `canceis`, and the help that it and the manual give."""
