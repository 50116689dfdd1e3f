"""The objects that users hold: thin, labelled fronts over the packages below."""
