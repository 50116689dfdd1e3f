"""``python -m bayes_cmar``, the same as the bayes-cmar command."""

from bayes_cmar.cli.app import main

main()
