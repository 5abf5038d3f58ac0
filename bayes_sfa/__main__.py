"""``python -m bayes_sfa``, the same as the ``bayes-sfa`` command."""

import sys

from bayes_sfa.cli import main

if __name__ == "__main__":
    sys.exit(main())
